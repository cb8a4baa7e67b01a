#include "number.h"

#include <math.h>

#define LARGEST 3e38
/* No instruction makes more numbers than this. */
#define RESERVE 8u

void numbers_focus(numbers *n, const shape *outline) {
    n->outline = outline;
    n->epoch++;
    n->scratch_used = 0;
}

static uint64_t constant_hash(float value) {
    const uint64_t h = mix(word_of(fabsf(value)));
    return value < 0 ? -h : h;
}

uint64_t number_hash(const numbers *n, word w) {
    return kind_of(w) == KNOWN ? constant_hash(float_of(w)) : number_of(n, w)->hash;
}

static range plane_range(const numbers *n, const plane *p, double error) {
    double middle = p->offset, radius = error;
    for (unsigned j = 0; j < n->geometry->axes; j++) {
        middle += p->slope[j] * n->outline->middle[j];
        radius += fabs(p->slope[j]) * n->outline->radius[j];
    }
    return (range){middle - radius, middle + radius};
}

static range range_of(const numbers *n, word w) {
    if (kind_of(w) == KNOWN) {
        return (range){float_of(w), float_of(w)};
    }
    const number *x = number_of(n, w);
    if (x->affine) {
        const range fresh = plane_range(n, &x->value, x->error);
        return (range){greater(fresh.low, x->low), lesser(fresh.high, x->high)};
    }
    return (range){x->low, x->high};
}

static range scaled(range r, double k) {
    return k < 0 ? (range){k * r.high, k * r.low} : (range){k * r.low, k * r.high};
}

static number *start(numbers *n, operation op, word a, word b, uint64_t hash) {
    n->failed |= n->count + RESERVE >= n->capacity;
    number *x = &n->all[n->count];
    x->operation = (uint8_t)op;
    x->a = (uint32_t)a;
    x->b = (uint32_t)b;
    x->hash = x->root = hash;
    x->affine = x->exact = false;
    x->divided = op == QUOTIENT || n->all[x->a].divided || n->all[x->b].divided;
    x->local = n->all[x->a].local || n->all[x->b].local;
    x->kink = x->enclosed_in = 0;
    x->enclosure = NULL;
    return x;
}

/* Rounding keeps a sign. Only a quotient is taken to be finite without proof. */
static word finish(numbers *n, number *x, range r) {
    if (!x->exact) {
        r.low = r.low < 0 ? r.low * (1 + ROUNDOFF) - UNDERFLOW
                          : greater(0, r.low * (1 - ROUNDOFF) - UNDERFLOW);
        r.high = r.high > 0 ? r.high * (1 + ROUNDOFF) + UNDERFLOW
                            : lesser(0, r.high * (1 - ROUNDOFF) + UNDERFLOW);
    }
    n->failed |= !x->divided && !(r.low > -LARGEST && r.high < LARGEST);
    x->low = greater(r.low, -2 * LARGEST);
    x->high = lesser(r.high, 2 * LARGEST);
    const uint32_t index = n->count;
    n->count += n->count + 1 < n->capacity;
    return varying(index);
}

static word given(numbers *n, const plane *value, double error, uint64_t hash) {
    number *x = start(n, GIVEN, n->count, n->count, hash);
    x->value = *value;
    x->error = error;
    x->affine = x->exact = true;
    x->divided = x->local = false;
    return finish(n, x, plane_range(n, value, error));
}

word number_parameter(numbers *n, unsigned axis, double middle, double radius) {
    plane value = {.offset = middle};
    value.slope[axis] = radius;
    return given(n, &value, 0, combined(GIVEN, axis, 0));
}

static word as_number(numbers *n, word w) {
    const plane value = {.offset = float_of(w)};
    return kind_of(w) == KNOWN ? given(n, &value, 0, number_hash(n, w)) : w;
}

static word linear(numbers *n, float ka, word a, float kb, word b, float k, uint64_t hash) {
    number *x = start(n, LINEAR, a, b, hash);
    const number *p = number_of(n, a), *q = number_of(n, b);
    x->ka = ka;
    x->kb = kb;
    x->k = k;
    x->exact = kb == 0 && k == 0 && (ka == -1 || fabsf(ka) == 2 || fabsf(ka) == 4);
    x->affine = p->affine && q->affine;
    if (!x->affine) {
        x->kink = p->affine ? q->kink : q->affine || q->kink ? p->kink : 0;
        const range r = scaled(range_of(n, a), ka), s = scaled(range_of(n, b), kb);
        return finish(n, x, (range){r.low + s.low + (double)k, r.high + s.high + (double)k});
    }
    const double wa = ka, wb = kb;
    x->value.offset = wa * p->value.offset + wb * q->value.offset + (double)k;
    for (unsigned j = 0; j < MOST_AXES; j++) {
        x->value.slope[j] = wa * p->value.slope[j] + wb * q->value.slope[j];
    }
    x->error = fabs(wa) * p->error + fabs(wb) * q->error;
    x->error += x->exact ? 0 : FINE_ROUNDOFF * fabs(x->value.offset);
    const range r = plane_range(n, &x->value, x->error);
    x->error += x->exact ? 0 : ROUNDOFF * greater(-r.low, r.high) + UNDERFLOW;
    return finish(n, x, r);
}

static word multiple(numbers *n, word x, float k) {
    const number *from = number_of(n, x);
    const uint64_t hash =
        fabsf(k) == 1 ? from->hash : combined(PRODUCT, from->hash, word_of(fabsf(k)));
    const word product = linear(n, k, x, 0, x, 0, k < 0 ? -hash : hash);
    number_of(n, product)->root = k < 0 ? -from->root : from->root;
    return product;
}

word number_negate(numbers *n, word x) {
    const number *from = number_of(n, x);
    return from->operation == LINEAR && from->exact && from->ka == -1 ? varying(from->a)
                                                                      : multiple(n, x, -1);
}

word number_root(const numbers *n, word x) {
    const number *it = number_of(n, x);
    return it->root == it->hash ? x : number_root(n, varying(it->a));
}

word number_add(numbers *n, word x, word y, bool subtract) {
    const float sign = subtract ? -1 : 1;
    const uint64_t hx = number_hash(n, x), hy = subtract ? -number_hash(n, y) : number_hash(n, y);
    const uint64_t hash = combined(LINEAR, hx, hy);
    if (kind_of(x) == VARYING && kind_of(y) == VARYING) {
        return hx == -hy ? word_of(0) : linear(n, 1, x, sign, y, 0, hash);
    }
    const bool first = kind_of(x) == VARYING;
    const word part = first ? x : y;
    const float k = first ? sign * float_of(y) : float_of(x), scale = first ? 1 : sign;
    if (!isfinite(k)) {
        return word_of(k);
    }
    if (k == 0) {
        return scale < 0 ? number_negate(n, part) : part;
    }
    return linear(n, scale, part, 0, part, k, hash);
}

static range range_product(range r, range s) {
    const range p = scaled(r, s.low), q = scaled(r, s.high);
    return (range){lesser(p.low, q.low), greater(p.high, q.high)};
}

word number_multiply(numbers *n, word x, word y) {
    if (kind_of(x) == KNOWN || kind_of(y) == KNOWN) {
        const word part = kind_of(x) == KNOWN ? y : x;
        const float k = float_of(kind_of(x) == KNOWN ? x : y);
        n->failed |= !isfinite(k);
        return k == 0 ? word_of(0) : k == 1 ? part : multiple(n, part, k);
    }
    const number *p = number_of(n, x), *q = number_of(n, y);
    range r = range_product(range_of(n, x), range_of(n, y));
    r.low = p->root == q->root ? greater(r.low, 0) : r.low;
    r.high = p->root == -q->root ? lesser(r.high, 0) : r.high;
    return finish(n, start(n, PRODUCT, x, y, combined(PRODUCT, p->hash, q->hash)), r);
}

word number_divide(numbers *n, word x, word y, bool negative_divisor) {
    const uint64_t hash =
        combined(QUOTIENT, number_hash(n, x), mix(number_hash(n, y) + negative_divisor));
    if (kind_of(y) == KNOWN) {
        /* The reciprocal in two parts of one sign, since one float would round it. */
        const double inverse = 1 / (double)float_of(y);
        const float near = (float)inverse;
        const float k = fabs((double)near) > fabs(inverse) ? nextafterf(near, 0) : near;
        n->failed |= !(fabs(inverse) > 1e-30 && fabs(inverse) < LARGEST);
        return linear(n, k, x, (float)(inverse - (double)k), x, 0, hash);
    }
    if (kind_of(x) == KNOWN && float_of(x) == 0) {
        return x;
    }
    const double sign = negative_divisor ? -1 : 1;
    const range divisor = scaled(range_of(n, y), sign);
    const range inverse = {1 / greater(divisor.high, UNDERFLOW),
                           1 / greater(divisor.low, UNDERFLOW)};
    const range r = range_product(scaled(range_of(n, x), sign), inverse);
    number *quotient = start(n, QUOTIENT, as_number(n, x), y, hash);
    quotient->kb = (float)sign;
    return finish(n, quotient, r);
}

static number *start_magnitude(numbers *n, word x) {
    number *size = start(n, MAGNITUDE, x, x, combined(MAGNITUDE, number_hash(n, x), 0));
    size->exact = true;
    return size;
}

word number_magnitude(numbers *n, word x, uint32_t lesson) {
    const range r = range_of(n, x);
    if (r.low >= 0 || r.high <= 0) {
        return r.low >= 0 ? x : number_negate(n, x);
    }
    number *size = start_magnitude(n, x);
    size->kink = number_of(n, x)->affine ? lesson : number_of(n, x)->kink;
    return finish(n, size, (range){0, greater(-r.low, r.high)});
}

word number_magnitude_beside_zero(numbers *n, word x) {
    const number *it = number_of(n, x);
    const range r = shape_range(n->geometry, n->outline, &it->value);
    double steepness = 0;
    for (unsigned j = 0; j < n->geometry->axes; j++) {
        steepness += fabs(it->value.slope[j]);
    }
    const double beyond = greater(lesser(-r.low, r.high), 0);
    if (beyond > 4 * (it->error + MARGIN * steepness)) {
        return 0;
    }
    const plane side = number_of(n, r.high < -r.low ? number_negate(n, x) : x)->value;
    number *size = start_magnitude(n, x);
    size->affine = true;
    size->value = side;
    size->error = it->error + 2 * beyond;
    return finish(n, size, (range){0, greater(-r.low, r.high) + size->error});
}

word number_square_root(numbers *n, word x) {
    const range r = range_of(n, x);
    n->failed |= r.low < 0;
    number *root = start(n, SQUARE_ROOT, x, x, combined(SQUARE_ROOT, number_hash(n, x), 0));
    return finish(n, root, (range){sqrt(greater(r.low, 0)), sqrt(greater(r.high, 0))});
}

word number_extreme(numbers *n, word x, word y, bool larger) {
    const operation op = larger ? LARGER : SMALLER;
    const range r = range_of(n, x), s = range_of(n, y);
    const word a = as_number(n, x), b = as_number(n, y);
    number *extreme = start(n, op, a, b, combined(op, number_hash(n, x), number_hash(n, y)));
    const number *p = number_of(n, a), *q = number_of(n, b);
    extreme->exact = true;
    extreme->kink = p->affine ? q->kink : q->affine || q->kink ? p->kink : 0;
    return finish(n, extreme,
                  larger ? (range){greater(r.low, s.low), greater(r.high, s.high)}
                         : (range){lesser(r.low, s.low), lesser(r.high, s.high)});
}

word number_stand_in(numbers *n, const plane *value, double error, uint64_t hash) {
    const word x = given(n, value, error, hash);
    number_of(n, x)->local = true;
    return x;
}

unsigned number_order(const numbers *n, word x, word y) {
    if (number_hash(n, x) == number_hash(n, y)) {
        return EQUAL;
    }
    const range r = range_of(n, x), s = range_of(n, y);
    return (r.low < s.high ? LESS : 0u) | (r.high > s.low ? MORE : 0u) |
           (r.low <= s.high && s.low <= r.high ? EQUAL : 0u);
}
