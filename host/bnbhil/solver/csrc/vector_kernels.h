/* The kernels of bnb_kernels.h in float64, on the vectors that the build may use. They sum in
 * another order for each width, so the last bits differ between instruction sets. */
#ifndef BNB_VECTOR_KERNELS_H
#define BNB_VECTOR_KERNELS_H

#include "bnb_image.h"

#ifdef __AVX2__
#define LANES 4u
#else
#define LANES 2u /* SSE2, NEON, or pairs of scalars */
#endif

typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#define AT(pointer) (*(lanes *)(pointer))

BNB_INLINE double total(lanes v) {
#if LANES == 4u
    typedef double pair __attribute__((vector_size(16)));
    const pair sum = (pair){v[0], v[1]} + (pair){v[2], v[3]};
    return sum[0] + sum[1];
#else
    return v[0] + v[1];
#endif
}

BNB_INLINE double bnb_dot(const double *a, const double *b, uint32_t length) {
    /* Two sums, so that one multiply-add need not wait for the last. */
    lanes even = {0}, odd = {0};
    size_t j = 0;
    for (; j + 2u * LANES <= length; j += 2u * LANES) {
        even += AT(a + j) * AT(b + j);
        odd += AT(a + j + LANES) * AT(b + j + LANES);
    }
    if (j < length) {
        even += AT(a + j) * AT(b + j);
    }
    return total(even + odd);
}

BNB_INLINE void bnb_axpy(double *y, double factor, const double *x, uint32_t length) {
    for (size_t j = 0; j < length; j += LANES) {
        AT(y + j) += factor * AT(x + j);
    }
}

BNB_INLINE void bnb_rotate(double *a, double *b, double p, double c, double beta, uint32_t length) {
    for (size_t j = 0; j < length; j += LANES) {
        const lanes first = AT(a + j), second = AT(b + j);
        AT(a + j) = second + p * first;
        AT(b + j) = c * first - beta * second;
    }
}

BNB_INLINE double bnb_dot_any(const double *a, const double *b, uint32_t count) {
    uint32_t j = count - count % LANES;
    double sum = bnb_dot(a, b, j);
    for (; j < count; j++) {
        sum += a[j] * b[j];
    }
    return sum;
}

BNB_INLINE void bnb_axpy_any(double *y, double factor, const double *x, uint32_t count) {
    uint32_t j = count - count % LANES;
    bnb_axpy(y, factor, x, j);
    for (; j < count; j++) {
        y[j] += factor * x[j];
    }
}

BNB_INLINE void bnb_dot_four(double dots[4], const double *x0, uint32_t gap, const double *y,
                             uint32_t length) {
    const double *x1 = x0 + gap, *x2 = x1 + gap, *x3 = x2 + gap;
    lanes s0 = {0}, s1 = {0}, s2 = {0}, s3 = {0};
    for (size_t j = 0; j < length; j += LANES) {
        const lanes piece = AT(y + j);
        s0 += AT(x0 + j) * piece;
        s1 += AT(x1 + j) * piece;
        s2 += AT(x2 + j) * piece;
        s3 += AT(x3 + j) * piece;
    }
    dots[0] = total(s0);
    dots[1] = total(s1);
    dots[2] = total(s2);
    dots[3] = total(s3);
}

BNB_INLINE void bnb_subtract_four(double *y, const double k[4], const double *x0, uint32_t length,
                                  uint32_t gap, uint32_t growth) {
    const double k0 = k[0], k1 = k[1], k2 = k[2], k3 = k[3];
    const double *x1 = x0 + gap, *x2 = x1 + gap + growth, *x3 = x2 + gap + 2u * growth;
    for (size_t j = 0; j < length; j += LANES) {
        AT(y + j) =
            (AT(y + j) - k0 * AT(x0 + j) - k1 * AT(x1 + j)) - (k2 * AT(x2 + j) + k3 * AT(x3 + j));
    }
}

#endif
