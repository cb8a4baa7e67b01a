#include <math.h>

#include "enclosure.h"

/* A divisor is trusted from this multiple of the rounding that it differs from its multiple by. */
#define TRUSTED_DIVISOR 100

static plane plane_of(const numbers *n, word w) {
    const plane constant = {.offset = float_of(w)};
    return kind_of(w) == KNOWN ? constant : number_of(n, w)->value;
}

static double error_of(const numbers *n, word w) {
    return kind_of(w) == KNOWN ? 0 : number_of(n, w)->error;
}

/* ka a + kb b */
static plane blend(double ka, const plane *a, double kb, const plane *b) {
    plane sum = {.offset = ka * a->offset + kb * b->offset};
    for (unsigned j = 0; j < MOST_AXES; j++) {
        sum.slope[j] = ka * a->slope[j] + kb * b->slope[j];
    }
    return sum;
}

static double inner(const plane *a, const plane *b) {
    double sum = a->offset * b->offset;
    for (unsigned j = 0; j < MOST_AXES; j++) {
        sum += a->slope[j] * b->slope[j];
    }
    return sum;
}

static double largest(const numbers *n, const shape *s, const plane *p) {
    const range r = shape_range(n->geometry, s, p);
    return greater(0, greater(-r.low, r.high));
}

word affine_either(numbers *n, word x, word y, const shape *where_y, uint64_t hash) {
    const plane value = plane_of(n, x), other = plane_of(n, y);
    const plane difference = blend(1, &value, -1, &other);
    const double apart = largest(n, where_y, &difference), ex = error_of(n, x), ey = error_of(n, y);
    return apart <= 4 * (ex + ey) ? number_stand_in(n, &value, greater(ex, apart + ey), hash) : 0;
}

/* With t = h / f and y = k f + r, the product t y is k h + t r. This is the ratio test of the
 * active-set method, whose direction is a fixed vector times one affine number. */
word affine_product(numbers *n, region *where, word x, word y, plane *rest, bool *cuts) {
    const word t = number_of(n, x)->operation == QUOTIENT ? x : y, factor = t == x ? y : x;
    const number *quotient = number_of(n, t), *multiple = number_of(n, factor);
    const number *h = &n->all[quotient->a], *f = &n->all[quotient->b];
    if (quotient->operation != QUOTIENT || !h->affine || !f->affine || !multiple->affine) {
        return 0;
    }
    const double sign = quotient->kb,
                 k = inner(&multiple->value, &f->value) / inner(&f->value, &f->value);
    const plane off = blend(1, &multiple->value, -k, &f->value);
    const double blunt = multiple->error + fabs(k) * f->error;
    const shape *s = region_shape(n->geometry, where);
    double r = largest(n, s, &off);
    if (!(r <= blunt)) {
        return 0;
    }
    const plane error = sharp_error(n, factor, k, varying(quotient->b), s, blunt);
    const plane own = sharp_error(n, varying(quotient->b), 0, word_of(0), s, f->error);
    const double f_error = largest(n, s, &own);
    r += largest(n, s, &error);

    /* A ratio of affine functions is largest at a vertex. */
    double tops[MOST_VERTICES], bottoms[MOST_VERTICES], size = 0, least = HUGE_VAL, most = 0;
    shape_values(n->geometry, s, &h->value, tops);
    shape_values(n->geometry, s, &f->value, bottoms);
    for (unsigned i = 0; i < s->count; i++) {
        least = lesser(least, sign * bottoms[i]);
        most = greater(most, sign * bottoms[i]);
        size = greater(size, (fabs(tops[i]) + h->error) / (sign * bottoms[i] - f_error));
    }
    const double trusted = TRUSTED_DIVISOR * f_error;
    if (!(least > trusted / 2)) {
        *rest = blend(sign, &f->value, 0, &f->value);
        rest->offset -= trusted;
        *cuts = most > 8 * trusted;
        return 0;
    }
    const plane value = blend(k, &h->value, 0, &h->value);
    const double exact = fabs(k) * h->error + size * r;
    const double rounding = 3 * ROUNDOFF * (largest(n, s, &value) + exact);
    const double underflow = UNDERFLOW * (1 + greater(-multiple->low, multiple->high));
    return number_stand_in(n, &value, exact + rounding + underflow,
                           combined(PRODUCT, quotient->hash, multiple->hash));
}
