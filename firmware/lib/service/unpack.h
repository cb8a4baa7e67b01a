/* Unpacks a built-in image, which the host packs to about two thirds of its size. */
#ifndef UNPACK_H
#define UNPACK_H

#include <stdint.h>

/* "PK". Then come 16 bits for the size of the image, and what is packed. */
#define UNPACK_MARK 0x4B50u
#define UNPACK_SCRATCH 2048u

/* `bytes` is a multiple of 4. The memory after them must have room for UNPACK_SCRATCH more. */
void unpack(uint8_t *image, uint32_t bytes, const uint8_t *packed);

#endif
