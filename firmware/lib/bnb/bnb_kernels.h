/* The loops over vectors. Each sums in a fixed order, so every machine gets the same bits.
 * `length` is a multiple of BNB_BLOCK; `count` is any number. */
#ifndef BNB_KERNELS_H
#define BNB_KERNELS_H

#include "bnb_image.h"

#if defined(__GNUC__) && defined(__thumb2__) && defined(__ARM_FP) && !defined(BNB_DOUBLE)
#include "bnb_kernels_arm.h"
#else

inline bnb_real bnb_dot(const bnb_real *a, const bnb_real *b, uint32_t length) {
    bnb_real sum = 0;
    for (const bnb_real *end = a + length; a != end; a += BNB_BLOCK, b += BNB_BLOCK) {
        const bnb_real a0 = a[0], a1 = a[1], a2 = a[2], a3 = a[3];
        const bnb_real b0 = b[0], b1 = b[1], b2 = b[2], b3 = b[3];
        sum += (a0 * b0 + a1 * b1) + (a2 * b2 + a3 * b3);
    }
    return sum;
}

/* y += factor x */
inline void bnb_axpy(bnb_real *y, bnb_real factor, const bnb_real *x, uint32_t length) {
    for (const bnb_real *end = x + length; x != end; x += BNB_BLOCK, y += BNB_BLOCK) {
        const bnb_real x0 = x[0], x1 = x[1], x2 = x[2], x3 = x[3];
        const bnb_real y0 = y[0], y1 = y[1], y2 = y[2], y3 = y[3];
        y[0] = y0 + factor * x0;
        y[1] = y1 + factor * x1;
        y[2] = y2 + factor * x2;
        y[3] = y3 + factor * x3;
    }
}

/* A rotation without square roots: (a, b) becomes (b + p a, c a - beta b). */
inline void bnb_rotate(bnb_real *a, bnb_real *b, bnb_real p, bnb_real c, bnb_real beta,
                       uint32_t length) {
    for (uint32_t j = 0; j < length; j++) {
        const bnb_real first = a[j], second = b[j];
        a[j] = second + p * first;
        b[j] = c * first - beta * second;
    }
}

/* The products of y with four rows that are `gap` apart. y is loaded once. */
BNB_INLINE void bnb_dot_four(bnb_real dots[4], const bnb_real *x0, uint32_t gap, const bnb_real *y,
                             uint32_t length) {
    bnb_real d0 = 0, d1 = 0, d2 = 0, d3 = 0;
    const bnb_real *x1 = x0 + gap, *x2 = x1 + gap, *x3 = x2 + gap;
    for (const bnb_real *end = y + length; y != end; y += 4, x0 += 4, x1 += 4, x2 += 4, x3 += 4) {
        d0 += (x0[0] * y[0] + x0[1] * y[1]) + (x0[2] * y[2] + x0[3] * y[3]);
        d1 += (x1[0] * y[0] + x1[1] * y[1]) + (x1[2] * y[2] + x1[3] * y[3]);
        d2 += (x2[0] * y[0] + x2[1] * y[1]) + (x2[2] * y[2] + x2[3] * y[3]);
        d3 += (x3[0] * y[0] + x3[1] * y[1]) + (x3[2] * y[2] + x3[3] * y[3]);
    }
    dots[0] = d0;
    dots[1] = d1;
    dots[2] = d2;
    dots[3] = d3;
}

/* y -= the sum of k[i] times row i, for four rows that are `gap`, then `growth` more, apart. */
inline void bnb_subtract_four(bnb_real *y, const bnb_real k[4], const bnb_real *x0, uint32_t length,
                              uint32_t gap, uint32_t growth) {
    const bnb_real *x1 = x0 + gap, *x2 = x1 + gap + growth, *x3 = x2 + gap + 2u * growth;
    const bnb_real k0 = k[0], k1 = k[1], k2 = k[2], k3 = k[3];
    for (uint32_t j = 0; j < length; j++) {
        y[j] = y[j] - k0 * x0[j] - k1 * x1[j] - k2 * x2[j] - k3 * x3[j];
    }
}

#endif

inline bnb_real bnb_dot_any(const bnb_real *a, const bnb_real *b, uint32_t count) {
    bnb_real sum = 0;
    for (; count % BNB_BLOCK != 0u; count--) {
        sum += *a++ * *b++;
    }
    return sum + bnb_dot(a, b, count);
}

inline void bnb_axpy_any(bnb_real *y, bnb_real factor, const bnb_real *x, uint32_t count) {
    for (; count % BNB_BLOCK != 0u; count--) {
        *y++ += factor * *x++;
    }
    bnb_axpy(y, factor, x, count);
}

#endif
