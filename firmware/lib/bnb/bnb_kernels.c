/* The one copy of each kernel that is not worth inlining everywhere. */
#include "bnb_internal.h"

#ifndef BNB_KERNELS
extern inline bnb_real bnb_dot(const bnb_real *a, const bnb_real *b, uint32_t length);
extern inline void bnb_axpy(bnb_real *y, bnb_real factor, const bnb_real *x, uint32_t length);
extern inline void bnb_rotate(bnb_real *a, bnb_real *b, bnb_real p, bnb_real c, bnb_real beta,
                              uint32_t length);
extern inline void bnb_subtract_four(bnb_real *y, const bnb_real k[4], const bnb_real *x0,
                                     uint32_t length, uint32_t gap, uint32_t growth);
extern inline bnb_real bnb_dot_any(const bnb_real *a, const bnb_real *b, uint32_t count);
extern inline void bnb_axpy_any(bnb_real *y, bnb_real factor, const bnb_real *x, uint32_t count);
#endif

void bnb_copy(bnb_real *to, const bnb_real *from, uint32_t length) {
    for (const bnb_real *end = from + length; from != end; from += BNB_BLOCK, to += BNB_BLOCK) {
        const bnb_real a = from[0], b = from[1], c = from[2], d = from[3];
        to[0] = a;
        to[1] = b;
        to[2] = c;
        to[3] = d;
    }
}

void bnb_zero(bnb_real *to, uint32_t length) {
    for (const bnb_real *end = to + length; to != end; to += BNB_BLOCK) {
        to[0] = to[1] = to[2] = to[3] = 0;
    }
}
