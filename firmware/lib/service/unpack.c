/* An entropy coder (range ANS) for one bit at a time. An image is mostly floats and small integers,
 * so each word goes from its top byte down, and a bit's chance is learnt by its byte's place, by
 * whether the byte before was zero, and by the bits above it. */
#include "unpack.h"

#include <string.h>

#define LEAST_STATE 0x10000u

void unpack(uint8_t *image, uint32_t bytes, const uint8_t *packed) {
    uint8_t *chances = memset(image + bytes, 128, UNPACK_SCRATCH); /* of a 1, in 256 */
    uint32_t state = 0, seen = 256;
    for (uint32_t i = 0; i < bytes; i++) {
        uint8_t *own = chances + 256u * (2u * (i % 4u) + (seen == 256u));
        for (seen = 1; seen < 256u;) {
            while (state < LEAST_STATE) {
                state = state << 8 | *packed++;
            }
            const uint32_t chance = own[seen], ones = state / 256u * chance;
            if (state % 256u < chance) {
                state = ones + state % 256u;
                own[seen] = (uint8_t)(chance + (264u - chance) / 11u);
                seen = 2u * seen + 1u;
            } else {
                state -= ones + chance;
                own[seen] = (uint8_t)(chance - (chance + 8u) / 11u);
                seen = 2u * seen;
            }
        }
        image[i ^ 3u] = (uint8_t)seen;
    }
}
