/* The busiest kernels for the Cortex-M FPU, in the same order of operations as the portable ones.
 * Compilers do not emit VLDM, which loads four numbers in five cycles and moves the pointer.
 * Loops are aligned because floating-point instructions at odd halfwords stall. */
#ifndef BNB_KERNELS_ARM_H
#define BNB_KERNELS_ARM_H

#include "bnb_image.h"

inline float bnb_dot(const float *a, const float *b, uint32_t length) {
    float sum = 0;
    if (length > 0u) {
        __asm__(".balign 4\n"
                "1: vldmia %[a]!, {s8-s11}\n"
                "   vldmia %[b]!, {s12-s15}\n"
                "   vmul.f32 s8, s8, s12\n"
                "   vmul.f32 s9, s9, s13\n"
                "   vmul.f32 s10, s10, s14\n"
                "   vmul.f32 s11, s11, s15\n"
                "   vadd.f32 s8, s8, s9\n"
                "   vadd.f32 s10, s10, s11\n"
                "   subs.w %[length], #4\n"
                "   vadd.f32 s8, s8, s10\n"
                "   vadd.f32 %[sum], %[sum], s8\n"
                "   bne 1b"
                : [sum] "+t"(sum), [a] "+r"(a), [b] "+r"(b), [length] "+r"(length)
                :
                : "s8", "s9", "s10", "s11", "s12", "s13", "s14", "s15", "cc", "memory");
    }
    return sum;
}

inline void bnb_axpy(float *y, float factor, const float *x, uint32_t length) {
    if (length > 0u) {
        __asm__ volatile(".balign 4\n"
                         "1: vldmia %[x]!, {s8-s11}\n"
                         "   vldmia %[y], {s12-s15}\n"
                         "   vmul.f32 s8, %[factor], s8\n"
                         "   vmul.f32 s9, %[factor], s9\n"
                         "   vmul.f32 s10, %[factor], s10\n"
                         "   vmul.f32 s11, %[factor], s11\n"
                         "   vadd.f32 s12, s12, s8\n"
                         "   vadd.f32 s13, s13, s9\n"
                         "   vadd.f32 s14, s14, s10\n"
                         "   vadd.f32 s15, s15, s11\n"
                         "   subs %[length], #4\n"
                         "   vstmia %[y]!, {s12-s15}\n"
                         "   bne 1b"
                         : [x] "+r"(x), [y] "+r"(y), [length] "+r"(length)
                         : [factor] "t"(factor)
                         : "s8", "s9", "s10", "s11", "s12", "s13", "s14", "s15", "cc", "memory");
    }
}

inline void bnb_rotate(float *a, float *b, float p, float c, float beta, uint32_t length) {
    if (length > 0u) {
        __asm__ volatile(".balign 4\n"
                         "1: vldmia %[a], {s4-s7}\n"
                         "   vldmia %[b], {s8-s11}\n"
                         "   vmul.f32 s12, %[p], s4\n"
                         "   vmul.f32 s13, %[p], s5\n"
                         "   vmul.f32 s14, %[p], s6\n"
                         "   vmul.f32 s15, %[p], s7\n"
                         "   vadd.f32 s12, s8, s12\n"
                         "   vadd.f32 s13, s9, s13\n"
                         "   vadd.f32 s14, s10, s14\n"
                         "   vadd.f32 s15, s11, s15\n"
                         "   vmul.f32 s4, %[c], s4\n"
                         "   vmul.f32 s5, %[c], s5\n"
                         "   vmul.f32 s6, %[c], s6\n"
                         "   vmul.f32 s7, %[c], s7\n"
                         "   vmul.f32 s8, %[beta], s8\n"
                         "   vmul.f32 s9, %[beta], s9\n"
                         "   vmul.f32 s10, %[beta], s10\n"
                         "   vmul.f32 s11, %[beta], s11\n"
                         "   vsub.f32 s4, s4, s8\n"
                         "   vsub.f32 s5, s5, s9\n"
                         "   vsub.f32 s6, s6, s10\n"
                         "   vsub.f32 s7, s7, s11\n"
                         "   vstmia %[a]!, {s12-s15}\n"
                         "   vstmia %[b]!, {s4-s7}\n"
                         "   subs %[length], #4\n"
                         "   bne 1b"
                         : [a] "+r"(a), [b] "+r"(b), [length] "+r"(length)
                         : [p] "t"(p), [c] "t"(c), [beta] "t"(beta)
                         : "s4", "s5", "s6", "s7", "s8", "s9", "s10", "s11", "s12", "s13", "s14",
                           "s15", "cc", "memory");
    }
}

/* With four numbers of y in s12 to s15. Two rows take turns, so that no sum waits for another. */
#define BNB_DOT_BLOCKS(x, x_sum, w, w_sum)                                                         \
    "   vldmia %[" x "]!, {s4-s7}\n"                                                               \
    "   vldmia %[" w "]!, {s8-s11}\n"                                                              \
    "   vmul.f32 s4, s4, s12\n"                                                                    \
    "   vmul.f32 s5, s5, s13\n"                                                                    \
    "   vmul.f32 s6, s6, s14\n"                                                                    \
    "   vmul.f32 s7, s7, s15\n"                                                                    \
    "   vmul.f32 s8, s8, s12\n"                                                                    \
    "   vmul.f32 s9, s9, s13\n"                                                                    \
    "   vmul.f32 s10, s10, s14\n"                                                                  \
    "   vmul.f32 s11, s11, s15\n"                                                                  \
    "   vadd.f32 s4, s4, s5\n"                                                                     \
    "   vadd.f32 s6, s6, s7\n"                                                                     \
    "   vadd.f32 s8, s8, s9\n"                                                                     \
    "   vadd.f32 s10, s10, s11\n"                                                                  \
    "   vadd.f32 s4, s4, s6\n"                                                                     \
    "   vadd.f32 s8, s8, s10\n"                                                                    \
    "   vadd.f32 %[" x_sum "], %[" x_sum "], s4\n"                                                 \
    "   vadd.f32 %[" w_sum "], %[" w_sum "], s8\n"

#define BNB_SUBTRACT_BLOCK(x, k)                                                                   \
    "   vldmia %[" x "]!, {s8-s11}\n"                                                              \
    "   vmul.f32 s8, %[" k "], s8\n"                                                               \
    "   vmul.f32 s9, %[" k "], s9\n"                                                               \
    "   vmul.f32 s10, %[" k "], s10\n"                                                             \
    "   vmul.f32 s11, %[" k "], s11\n"                                                             \
    "   vsub.f32 s12, s12, s8\n"                                                                   \
    "   vsub.f32 s13, s13, s9\n"                                                                   \
    "   vsub.f32 s14, s14, s10\n"                                                                  \
    "   vsub.f32 s15, s15, s11\n"

/* clang-format off */
BNB_INLINE void bnb_dot_four(float dots[4], const float *x0, uint32_t gap, const float *y,
                             uint32_t length) {
    float d0 = 0, d1 = 0, d2 = 0, d3 = 0;
    const float *x1 = x0 + gap, *x2 = x1 + gap, *x3 = x2 + gap;
    if (length > 0u) {
        __asm__(".balign 4\n"
                "1: vldmia %[y]!, {s12-s15}\n"
                BNB_DOT_BLOCKS("x0", "d0", "x1", "d1") BNB_DOT_BLOCKS("x2", "d2", "x3", "d3")
                "   subs %[length], #4\n"
                "   bne 1b"
                : [d0] "+t"(d0), [d1] "+t"(d1), [d2] "+t"(d2), [d3] "+t"(d3), [x0] "+r"(x0),
                  [x1] "+r"(x1), [x2] "+r"(x2), [x3] "+r"(x3), [y] "+r"(y), [length] "+r"(length)
                :
                : "s4", "s5", "s6", "s7", "s8", "s9", "s10", "s11", "s12", "s13", "s14", "s15",
                  "cc", "memory");
    }
    dots[0] = d0;
    dots[1] = d1;
    dots[2] = d2;
    dots[3] = d3;
}

inline void bnb_subtract_four(float *y, const float k[4], const float *x0, uint32_t length,
                              uint32_t gap, uint32_t growth) {
    const float *x1 = x0 + gap, *x2 = x1 + gap + growth, *x3 = x2 + gap + 2u * growth;
    if (length > 0u) {
        __asm__ volatile(".balign 4\n"
                "1: vldmia %[y], {s12-s15}\n"
                BNB_SUBTRACT_BLOCK("x0", "k0") BNB_SUBTRACT_BLOCK("x1", "k1")
                BNB_SUBTRACT_BLOCK("x2", "k2") BNB_SUBTRACT_BLOCK("x3", "k3")
                "   subs %[length], #4\n"
                "   vstmia %[y]!, {s12-s15}\n"
                "   bne 1b"
                : [x0] "+r"(x0), [x1] "+r"(x1), [x2] "+r"(x2), [x3] "+r"(x3), [y] "+r"(y),
                  [length] "+r"(length)
                : [k0] "t"(k[0]), [k1] "t"(k[1]), [k2] "t"(k[2]), [k3] "t"(k[3])
                : "s8", "s9", "s10", "s11", "s12", "s13", "s14", "s15", "cc", "memory");
    }
}
/* clang-format on */

#endif
