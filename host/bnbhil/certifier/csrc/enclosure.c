#include "enclosure.h"

#include <math.h>

/* No call makes more models than this before it looks again. */
#define RESERVE (16 * sizeof(fraction))

static unsigned pair_count(const numbers *n) {
    return n->geometry->axes * (n->geometry->axes + 1) / 2;
}

static void *take(numbers *n, size_t bytes) {
    if (n->scratch_used + RESERVE > n->scratch_size) {
        n->failed = true;
        return n->scratch + n->scratch_used;
    }
    n->scratch_used += bytes;
    return n->scratch + n->scratch_used - bytes;
}

static void set_constant(model *m, double value) {
    m->linear = (plane){.offset = value};
    m->pairs_low = m->pairs_high = m->rest = m->error = 0;
    m->quadratic = false;
}

/* m += k part */
static void accumulate(const numbers *n, model *restrict m, double k, const model *restrict part) {
    m->linear.offset += k * part->linear.offset;
    for (unsigned j = 0; j < MOST_AXES; j++) {
        m->linear.slope[j] += k * part->linear.slope[j];
    }
    if (part->quadratic) {
        for (unsigned i = 0; i < pair_count(n); i++) {
            m->pairs[i] = (m->quadratic ? m->pairs[i] : 0) + k * part->pairs[i];
        }
        m->quadratic = true;
        m->pairs_low += k * (k < 0 ? part->pairs_high : part->pairs_low);
        m->pairs_high += k * (k < 0 ? part->pairs_low : part->pairs_high);
    }
    m->rest += fabs(k) * part->rest;
    m->error += fabs(k) * part->error;
}

/* The range of the terms of degree 1. */
static void slope_range(const numbers *n, const model *m, double *low, double *high) {
    plane p = m->linear;
    p.offset = 0;
    for (unsigned j = 0; j < n->geometry->axes; j++) {
        p.offset -= p.slope[j] * n->outline->centre[j];
    }
    const range r = shape_range(n->geometry, n->outline, &p);
    *low = lesser(0, r.low);
    *high = greater(0, r.high);
}

/* The range in exact arithmetic. */
static void model_range(const numbers *n, const model *m, double *low, double *high) {
    slope_range(n, m, low, high);
    *low += m->linear.offset + m->pairs_low - m->rest;
    *high += m->linear.offset + m->pairs_high + m->rest;
}

static void product(const numbers *n, model *m, const model *a, const model *b, int parallel) {
    double al, ah, bl, bh;
    slope_range(n, a, &al, &ah);
    slope_range(n, b, &bl, &bh);
    const double a0 = a->linear.offset, b0 = b->linear.offset;
    set_constant(m, -a0 * b0);
    for (unsigned i = 0, pair = 0; i < n->geometry->axes; i++) {
        const double *p = a->linear.slope, *q = b->linear.slope;
        for (unsigned j = 0; j <= i; j++) {
            m->pairs[pair++] = j < i ? p[i] * q[j] + p[j] * q[i] : p[i] * q[i];
        }
    }
    m->quadratic = true;
    m->pairs_low = parallel > 0 ? 0 : lesser(al * bh, ah * bl);
    m->pairs_high = parallel < 0 ? 0 : greater(al * bl, ah * bh);
    accumulate(n, m, a0, b);
    accumulate(n, m, b0, a);

    const double a1 = greater(-al, ah), a2 = greater(-a->pairs_low, a->pairs_high);
    const double b1 = greater(-bl, bh), b2 = greater(-b->pairs_low, b->pairs_high);
    const double size_a = greater(-(a0 + al + a->pairs_low), a0 + ah + a->pairs_high);
    const double size_b = greater(-(b0 + bl + b->pairs_low), b0 + bh + b->pairs_high);
    m->rest = a1 * b2 + a2 * (b1 + b2) + a->rest * size_b + b->rest * (size_a + a->rest);
    m->error = a->error * (size_b + b->rest) + b->error * (size_a + a->rest + a->error);
}

static const model *times(numbers *n, const model *a, const model *b) {
    if (!a || !b) {
        return a ? a : b;
    }
    model *m = take(n, sizeof *m);
    product(n, m, a, b, 0);
    return m;
}

/* f = ka a + kb b */
static void combine(numbers *n, fraction *f, double ka, const fraction *a, double kb,
                    const fraction *b) {
    const bool alike = a->divisor == b->divisor;
    set_constant(&f->top, 0);
    accumulate(n, &f->top, ka, alike ? &a->top : times(n, &a->top, b->bottom));
    if (kb != 0) {
        accumulate(n, &f->top, kb, alike ? &b->top : times(n, &b->top, a->bottom));
    }
    f->bottom = alike ? a->bottom : times(n, a->bottom, b->bottom);
    f->divisor = alike ? a->divisor : a->divisor + b->divisor;
}

/* |part| lies between its secant and the parallel line through zero. */
static void magnitude(const numbers *n, model *m, const model *part) {
    double low, high;
    model_range(n, part, &low, &high);
    const bool kinks = low < 0 && high > 0;
    const double gap = kinks ? -low * high / (high - low) : 0;
    set_constant(m, gap);
    accumulate(n, m, kinks ? (high + low) / (high - low) : low < 0 ? -1 : 1, part);
    m->rest += gap;
    m->error = part->error;
}

static void square_root(numbers *n, fraction *f, const fraction *a) {
    const double low = sqrt(greater(a->low, 0)), high = sqrt(greater(a->high, UNDERFLOW));
    const double slope = 1 / (low + high), gap = (high - low) * (high - low) * slope / 8;
    if (a->bottom) {
        set_constant(&f->top, (low + high) / 2);
        f->top.rest = (high - low) / 2;
    } else {
        set_constant(&f->top, low * high * slope + gap);
        accumulate(n, &f->top, slope, &a->top);
        f->top.rest += gap;
    }
    f->low = low;
    f->high = high;
}

static void extreme(numbers *n, fraction *f, const fraction *a, const fraction *b, double sign) {
    if (a->low >= b->high || a->high <= b->low) {
        *f = (a->low >= b->high) == (sign > 0) ? *a : *b;
        return;
    }
    fraction difference;
    model size;
    combine(n, &difference, 0.5, a, -0.5, b);
    magnitude(n, &size, &difference.top);
    combine(n, f, 0.5, a, 0.5, b);
    accumulate(n, &f->top, sign, &size);
    f->top.rest += FINE_ROUNDOFF * (fabs(size.linear.offset) + fabs(difference.top.linear.offset));
    f->low = sign > 0 ? greater(a->low, b->low) : lesser(a->low, b->low);
    f->high = sign > 0 ? greater(a->high, b->high) : lesser(a->high, b->high);
}

static void quotient(numbers *n, fraction *f, const number *x, const fraction *a,
                     const fraction *b) {
    const bool alike = a->divisor == b->divisor;
    model *positive = take(n, sizeof *positive);
    set_constant(positive, 0);
    accumulate(n, positive, x->kb, &b->top);
    set_constant(&f->top, 0);
    accumulate(n, &f->top, x->kb, alike ? &a->top : times(n, &a->top, b->bottom));
    f->bottom = alike ? positive : times(n, positive, a->bottom);
    f->divisor = mix(n->all[x->b].hash ^ mix(b->divisor)) + (alike ? 0 : a->divisor);
}

static void curved(numbers *n, fraction *f, const number *x, const fraction *a, const fraction *b) {
    const double ka = x->ka, kb = x->kb, k = x->k;
    const uint64_t root = n->all[x->a].root, other = n->all[x->b].root;
    const int parallel = !n->all[x->a].affine ? 0 : (root == other) - (root == -other);
    switch (x->operation) {
    case LINEAR:
        combine(n, f, ka, a, kb, b);
        if (f->bottom) {
            accumulate(n, &f->top, k, f->bottom);
        } else {
            f->top.linear.offset += k;
        }
        f->low = k + ka * (ka < 0 ? a->high : a->low) + kb * (kb < 0 ? b->high : b->low);
        f->high = k + ka * (ka < 0 ? a->low : a->high) + kb * (kb < 0 ? b->low : b->high);
        break;
    case PRODUCT: {
        const double p = a->low * b->low, q = a->low * b->high;
        const double r = a->high * b->low, s = a->high * b->high;
        product(n, &f->top, &a->top, &b->top, parallel);
        f->bottom = times(n, a->bottom, b->bottom);
        f->divisor = a->divisor + b->divisor;
        f->low = lesser(lesser(p, q), lesser(r, s));
        f->high = greater(greater(p, q), greater(r, s));
        break;
    }
    case QUOTIENT:
        quotient(n, f, x, a, b);
        break;
    case MAGNITUDE:
        magnitude(n, &f->top, &a->top);
        f->bottom = a->bottom;
        f->divisor = a->divisor;
        f->low = greater(a->low, -a->high);
        f->high = greater(-a->low, a->high);
        break;
    case SQUARE_ROOT:
        square_root(n, f, a);
        break;
    default:
        extreme(n, f, a, b, x->operation == LARGER ? 1 : -1);
    }
}

static void add_rounding(const numbers *n, fraction *f) {
    double low = f->low, high = f->high, error = 0, scale = 1;
    if (f->bottom) {
        model_range(n, f->bottom, &low, &high);
        scale = high + f->bottom->error;
        model_range(n, &f->top, &low, &high);
        error = f->top.error;
    }
    f->top.error += ROUNDOFF * (greater(-low, high) + error) + UNDERFLOW * scale;
    f->low -= ROUNDOFF * fabs(f->low) + UNDERFLOW;
    f->high += ROUNDOFF * fabs(f->high) + UNDERFLOW;
}

const fraction *enclose(numbers *n, uint32_t index) {
    number *x = &n->all[index];
    if (x->enclosed_in == n->epoch) {
        return x->enclosure;
    }
    const fraction *a = x->affine ? NULL : enclose(n, x->a);
    const fraction *b = x->affine ? NULL : enclose(n, x->b);
    fraction *f = take(n, sizeof *f);
    f->bottom = NULL;
    f->divisor = 0;
    f->low = x->low;
    f->high = x->high;
    n->geometry->effort += 20;
    if (x->affine) {
        set_constant(&f->top, 0);
        f->top.linear = x->value;
        f->top.error = x->error;
        for (unsigned j = 0; j < n->geometry->axes; j++) {
            f->top.linear.offset += x->value.slope[j] * n->outline->centre[j];
        }
        model_range(n, &f->top, &f->low, &f->high);
        f->low -= x->error;
        f->high += x->error;
    } else if (!n->failed) {
        curved(n, f, x, a, b);
        if (!x->exact) {
            add_rounding(n, f);
        }
    }
    f->low = greater(f->low, x->low);
    f->high = lesser(f->high, x->high);
    x->enclosed_in = n->failed ? 0 : n->epoch;
    x->enclosure = f;
    return f;
}

/* An affine operand is not worth a place in the scratch memory. */
static const fraction *operand(numbers *n, word w, fraction *room) {
    if (is_curved(n, w)) {
        return enclose(n, (uint32_t)w);
    }
    set_constant(&room->top, float_of(w));
    room->bottom = NULL;
    room->divisor = 0;
    if (kind_of(w) == VARYING) {
        room->top.linear = number_of(n, w)->value;
        room->top.error = number_of(n, w)->error;
        for (unsigned j = 0; j < n->geometry->axes; j++) {
            room->top.linear.offset += room->top.linear.slope[j] * n->outline->centre[j];
        }
    }
    return room;
}

bool enclose_difference(numbers *n, word x, word y, model *difference) {
    fraction room[2], f;
    const fraction *a = operand(n, x, &room[0]), *b = operand(n, y, &room[1]);
    set_constant(difference, 0);
    if (n->failed) {
        return false;
    }
    combine(n, &f, 1, a, -1, b);
    accumulate(n, difference, 1, &f.top);
    /* The rounding of float64, which matters where float32 has none. */
    difference->rest += f.bottom ? 0 : FINE_ROUNDOFF * fabs(a->top.linear.offset);
    return !f.bottom;
}

static void add_weight(numbers *n, uint32_t index, double weight) {
    n->weights[index] += weight;
    n->pending[index / 64] |= UINT64_C(1) << index % 64;
    n->pending_words[index / 4096] |= UINT64_C(1) << index / 64 % 64;
}

/* Adds k times the power of two below |x|, or k |x| by its secant over the part's box. */
static void add_size(const numbers *n, plane *bound, double k, const number *x, const shape *part) {
    double middle = x->value.offset, radius = 0;
    for (unsigned j = 0; j < n->geometry->axes; j++) {
        middle += x->value.slope[j] * part->middle[j];
        radius += fabs(x->value.slope[j]) * part->radius[j];
    }
    const double most = fabs(middle) + radius + x->error;
    uint64_t bits;
    double power;
    memcpy(&bits, &most, sizeof bits);
    bits &= UINT64_C(0x7FF) << 52;
    memcpy(&power, &bits, sizeof power);
    if (power < fabs(middle)) {
        bound->offset += k * power;
        return;
    }
    const bool kinks = fabs(middle) < radius;
    const double slope = kinks ? middle / radius : middle < 0 ? -1 : 1;
    bound->offset +=
        k * (slope * x->value.offset + (kinks ? radius - slope * middle : 0) + x->error);
    for (unsigned j = 0; j < MOST_AXES; j++) {
        bound->slope[j] += k * slope * x->value.slope[j];
    }
}

typedef struct {
    numbers *n;
    const shape *part;
    plane bound;
    /* The error of a magnitude is that of its operand, but cannot cancel against any other. */
    struct {
        uint32_t index;
        double weight;
    } magnitudes[4];
    unsigned count;
    double worth; /* the least error for which one is looked into */
} tracing;

/* Each factor's error counts by the middle of the other's range, and may cancel that far. */
static void trace_product(tracing *t, uint32_t index, double weight) {
    numbers *n = t->n;
    const number *step = &n->all[index];
    const fraction *a = enclose(n, step->a), *b = enclose(n, step->b), *f = enclose(n, index);
    add_weight(n, step->a, weight * (b->low + b->high) / 2);
    add_weight(n, step->b, weight * (a->low + a->high) / 2);
    const double rest = (b->high - b->low) / 2 * a->top.error +
                        ((a->high - a->low) / 2 + a->top.error) * b->top.error;
    t->bound.offset += fabs(weight) * (rest + ROUNDOFF * greater(-f->low, f->high) + UNDERFLOW);
}

/* True if a maximum or a minimum is one of its operands throughout. */
static bool trace_extreme(tracing *t, const number *step, double weight) {
    const fraction *a = enclose(t->n, step->a), *b = enclose(t->n, step->b);
    const double margin = a->top.error + b->top.error;
    const bool above = a->low - margin > b->high, below = a->high + margin < b->low;
    if (above || below) {
        add_weight(t->n, above == (step->operation == LARGER) ? step->a : step->b, weight);
    }
    return above || below;
}

static void trace_step(tracing *t, uint32_t index, double weight) {
    numbers *n = t->n;
    const number *step = &n->all[index];
    const double size = fabs(weight);
    if (step->operation == PRODUCT) {
        trace_product(t, index, weight);
        return;
    }
    if (step->operation >= LARGER && trace_extreme(t, step, weight)) {
        return;
    }
    if (step->operation != LINEAR) {
        const double error = size * (step->affine ? step->error : enclose(n, index)->top.error);
        if (step->operation == MAGNITUDE && error > t->worth && t->count < 4) {
            t->bound.offset += step->affine ? size * (step->error - n->all[step->a].error) : 0;
            t->magnitudes[t->count].index = step->a;
            t->magnitudes[t->count++].weight = size;
        } else {
            t->bound.offset += error;
        }
        return;
    }
    add_weight(n, step->a, weight * (double)step->ka);
    add_weight(n, step->b, weight * (double)step->kb);
    if (step->exact) {
        return;
    }
    t->bound.offset += size * UNDERFLOW;
    if (step->affine) {
        t->bound.offset += size * FINE_ROUNDOFF * fabs(step->value.offset);
        add_size(n, &t->bound, size * ROUNDOFF, step, t->part);
    } else {
        const fraction *f = enclose(n, index);
        t->bound.offset += size * ROUNDOFF * greater(-f->low, f->high);
    }
}

static uint32_t highest_bit(uint64_t bits) {
    return 63u - (uint32_t)__builtin_clzll(bits);
}

/* Goes back through the sums, newest first, to find what each rounding contributes. */
static void trace(tracing *t) {
    numbers *n = t->n;
    for (uint32_t page = n->count / 4096 + 1; page-- > 0;) {
        while (n->pending_words[page]) {
            const uint32_t block = 64 * page + highest_bit(n->pending_words[page]);
            while (n->pending[block]) {
                const uint32_t index = 64 * block + highest_bit(n->pending[block]);
                const double weight = n->weights[index];
                n->weights[index] = 0;
                n->pending[block] &= ~(UINT64_C(1) << index % 64);
                n->geometry->effort += 4;
                if (weight != 0) {
                    trace_step(t, index, weight);
                }
            }
            n->pending_words[page] &= ~(UINT64_C(1) << block % 64);
        }
    }
}

plane sharp_error(numbers *n, word x, double k, word y, const shape *part, double blunt) {
    tracing t = {.n = n, .part = part, .worth = blunt / 8};
    if (kind_of(x) == VARYING) {
        add_weight(n, (uint32_t)x, 1);
    }
    if (kind_of(y) == VARYING) {
        add_weight(n, (uint32_t)y, -k);
    }
    trace(&t);
    for (unsigned k = 0; k < t.count; k++) {
        add_weight(n, t.magnitudes[k].index, t.magnitudes[k].weight);
        trace(&t);
    }
    return t.bound;
}
