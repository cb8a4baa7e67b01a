/* Where in a region each outcome of a comparison is possible.
 *
 * A difference f gets a ceiling: a value at each vertex, such that f at any mixture of vertices is
 * at most the same mixture of the values. f >= 0 is then possible only where that is >= 0. */
#include <math.h>

#include "enclosure.h"

/* A difference is worth the sharp bound on its error if it stays within this multiple of the blunt
 * one, or if that would leave a band this wide. */
#define NEARLY_TIED 256
#define WIDE_BAND 1e-5

typedef double matrix[MOST_AXES][MOST_AXES];

typedef struct {
    numbers *n;
    unsigned axes;
    const shape *shape;
    model f;
    matrix half_hessian;
    double value[MOST_VERTICES]; /* of the polynomial at each vertex */
    double slack[MOST_VERTICES]; /* what f may differ from it by */
    plane tangent;
    double level[MOST_VERTICES];   /* of the tangent */
    double bend[2][MOST_VERTICES]; /* the most that the polynomial lies above and below it */
    double ceiling[MOST_VERTICES];
} test;

static double bilinear(unsigned axes, matrix q, const double *a, const double *b) {
    double sum = 0;
    for (unsigned i = 0; i < axes; i++) {
        for (unsigned j = 0; j < axes; j++) {
            sum += a[i] * q[i][j] * b[j];
        }
    }
    return sum;
}

static void offset_of(const test *t, unsigned vertex, const double *from, double *y) {
    for (unsigned j = 0; j < t->axes; j++) {
        y[j] = t->shape->x[j][vertex] - from[j];
    }
}

/* The polynomial's tangent at the point, in the coordinates of the box. */
static void touch(test *t, const double *x) {
    double y[MOST_AXES];
    t->tangent = t->f.linear;
    for (unsigned j = 0; j < t->axes; j++) {
        y[j] = x[j] - t->n->outline->centre[j];
    }
    for (unsigned i = 0; i < t->axes; i++) {
        for (unsigned j = 0; j < t->axes && t->f.quadratic; j++) {
            t->tangent.slope[i] += 2 * t->half_hessian[i][j] * y[j];
            t->tangent.offset -= y[i] * t->half_hessian[i][j] * y[j];
        }
        t->tangent.offset -= t->tangent.slope[i] * t->n->outline->centre[i];
    }
    shape_values(t->n->geometry, t->shape, &t->tangent, t->level);
}

/* From the terms of degree 1 and the range of the rest. Bit 0 is f >= 0 and bit 1 is f <= 0. */
static unsigned possible_at_a_glance(test *t) {
    double low = HUGE_VAL, high = -HUGE_VAL;
    touch(t, t->n->outline->centre);
    for (unsigned i = 0; i < t->shape->count; i++) {
        low = lesser(low, t->level[i]);
        high = greater(high, t->level[i]);
    }
    t->n->geometry->effort += 20 + t->shape->count;
    const double slack = t->f.rest + t->f.error;
    return (high + t->f.pairs_high + slack < 0 ? 0u : 1u) |
           (low + t->f.pairs_low - slack > 0 ? 0u : 2u);
}

/* Jacobi's method: q becomes nearly diagonal in the axes that the rows of v give. */
static void diagonalise(unsigned axes, matrix q, matrix v) {
    for (unsigned i = 0; i < axes * axes; i++) {
        v[i / axes][i % axes] = i / axes == i % axes;
    }
    for (unsigned sweep = 0; sweep < 3; sweep++) {
        for (unsigned a = 0; a < axes; a++) {
            for (unsigned b = 0; b < a; b++) {
                if (!(fabs(q[a][b]) > 1e-6 * (fabs(q[a][a]) + fabs(q[b][b])))) {
                    continue;
                }
                const double ratio = (q[b][b] - q[a][a]) / (2 * q[a][b]);
                const double tangent = copysign(1, ratio) / (fabs(ratio) + sqrt(ratio * ratio + 1));
                const double c = 1 / sqrt(tangent * tangent + 1), s = tangent * c;
                for (unsigned k = 0; k < axes; k++) {
                    const double qa = q[k][a], qb = q[k][b], va = v[a][k], vb = v[b][k];
                    q[k][a] = c * qa - s * qb;
                    q[k][b] = s * qa + c * qb;
                    v[a][k] = c * va - s * vb;
                    v[b][k] = s * va + c * vb;
                }
                for (unsigned k = 0; k < axes; k++) {
                    const double qa = q[a][k], qb = q[b][k];
                    q[a][k] = c * qa - s * qb;
                    q[b][k] = s * qa + c * qb;
                }
            }
        }
    }
}

/* A point near where the polynomial is zero, if its vertices have both signs. */
static void crossing(const test *t, double *x) {
    double sum[2][MOST_AXES + 1] = {{0}}, count[2] = {0, 0};
    for (unsigned i = 0; i < t->shape->count; i++) {
        const unsigned side = t->value[i] < 0;
        count[side]++;
        sum[side][MOST_AXES] += t->value[i];
        for (unsigned j = 0; j < t->axes; j++) {
            sum[side][j] += t->shape->x[j][i];
        }
    }
    for (unsigned j = 0; j < t->axes; j++) {
        x[j] = t->shape->centre[j];
        if (count[0] > 0 && count[1] > 0) {
            const double above = sum[0][MOST_AXES] / count[0], below = sum[1][MOST_AXES] / count[1];
            x[j] = (above * sum[1][j] / count[1] - below * sum[0][j] / count[0]) / (above - below);
        }
    }
}

/* Splits the curvature into a convex and a concave part. Each is largest at the vertices. */
static void measure_bends(test *t) {
    const unsigned axes = t->axes;
    double x[MOST_AXES] = {0}, y[MOST_AXES], weight[2][MOST_AXES];
    matrix q, v;
    for (unsigned i = 0; i < t->shape->count; i++) {
        t->value[i] = t->level[i];
        t->bend[0][i] = t->bend[1][i] = 0;
        if (t->f.quadratic) {
            offset_of(t, i, t->n->outline->centre, y);
            t->value[i] += bilinear(axes, t->half_hessian, y, y);
        }
    }
    if (!t->f.quadratic) {
        return;
    }
    crossing(t, x);
    touch(t, x);
    memcpy(q, t->half_hessian, sizeof q);
    diagonalise(axes, q, v);
    for (unsigned k = 0; k < axes; k++) {
        double beside = 0;
        for (unsigned j = 0; j < axes; j++) {
            beside += j == k ? 0 : fabs(q[k][j]);
        }
        weight[0][k] = greater(beside + q[k][k], 0);
        weight[1][k] = greater(beside - q[k][k], 0);
    }
    for (unsigned i = 0; i < t->shape->count; i++) {
        offset_of(t, i, x, y);
        for (unsigned k = 0; k < axes; k++) {
            double along = 0;
            for (unsigned j = 0; j < axes; j++) {
                along += v[k][j] * y[j];
            }
            t->bend[0][i] += weight[0][k] * along * along;
            t->bend[1][i] += weight[1][k] * along * along;
        }
    }
    t->n->geometry->effort += 400 + 12 * t->shape->count;
}

/* A quadratic at a mixture of vertices is a mixture of its polar form at their pairs. This ceiling
 * has the right sign for a product of two factors that each keep theirs. */
static void paired_ceiling(test *t, double sign, double *ceiling) {
    const double *centre = t->n->outline->centre;
    double y[MOST_AXES], values[MOST_VERTICES];
    for (unsigned i = 0; i < t->shape->count; i++) {
        offset_of(t, i, centre, y);
        plane polar = {.offset = t->f.linear.offset};
        for (unsigned j = 0; j < t->axes; j++) {
            polar.slope[j] = t->f.linear.slope[j] / 2;
            for (unsigned k = 0; k < t->axes; k++) {
                polar.slope[j] += t->half_hessian[j][k] * y[k];
            }
            polar.offset += t->f.linear.slope[j] / 2 * y[j] - polar.slope[j] * centre[j];
        }
        shape_values(t->n->geometry, t->shape, &polar, values);
        double most = -HUGE_VAL;
        for (unsigned k = 0; k < t->shape->count; k++) {
            most = greater(most, sign * values[k]);
        }
        ceiling[i] = most + t->slack[i];
    }
    t->n->geometry->effort += t->shape->count * (8 + t->shape->count / 2);
}

/* The least of sign times an affine function where the ceiling is not negative; infinity if it is
 * negative everywhere. That lies at a vertex, or where the ceiling is zero between two. */
static double least_under(const test *t, const double *ceiling, const double *level, double sign) {
    double least = HUGE_VAL;
    for (unsigned i = 0; i < t->shape->count; i++) {
        least = ceiling[i] < 0 ? least : lesser(least, sign * level[i]);
    }
    for (unsigned out = 0; out < t->shape->count; out++) {
        const double from = sign * level[out], depth = -ceiling[out];
        for (unsigned in = 0; in < t->shape->count && depth > 0 && from < least; in++) {
            const double rise = depth * (sign * level[in] - from), span = depth + ceiling[in];
            if (ceiling[in] >= 0 && rise < (least - from) * span) {
                least = from + rise / span;
            }
        }
    }
    return least;
}

static region *cut_at(test *t, region *where, const plane *p, double sign, double least,
                      bool curved) {
    plane cut = {.offset = sign * p->offset - least};
    for (unsigned j = 0; j < t->axes; j++) {
        cut.slope[j] = sign * p->slope[j];
    }
    return region_cut(t->n->geometry, where, &cut, curved);
}

/* An outcome that no vertex is sure of often lies along a facet, where a factor of f is zero. */
static region *cut_along_facet(test *t, region *where, const double *ceiling) {
    double values[MOST_VERTICES], narrowest = 0.5, least = 0;
    const plane *best = NULL;
    for (uint64_t left = t->shape->used; left; left &= left - 1) {
        const plane *facet = t->shape->facet[__builtin_ctzll(left)];
        double width = 0, reach = 0;
        shape_values(t->n->geometry, t->shape, facet, values);
        for (unsigned i = 0; i < t->shape->count; i++) {
            width = greater(width, values[i]);
            reach = ceiling[i] < 0 ? reach : greater(reach, values[i]);
        }
        if (reach < narrowest * width) {
            reach = -least_under(t, ceiling, values, -1);
        }
        if (reach < narrowest * width) {
            narrowest = reach / width;
            best = facet;
            least = -reach;
        }
    }
    return best ? cut_at(t, where, best, -1, least, false) : where;
}

static bool is_sure(const test *t, double sign) {
    for (unsigned i = 0; i < t->shape->count; i++) {
        if (sign * t->value[i] > t->slack[i]) {
            return true;
        }
    }
    return false;
}

static double steepness(const test *t) {
    double squared = 0;
    for (unsigned j = 0; j < t->axes; j++) {
        squared += t->tangent.slope[j] * t->tangent.slope[j];
    }
    return sqrt(squared);
}

static region *part_where(test *t, region *where, unsigned side) {
    const double sign = side ? -1 : 1;
    double *ceiling = t->ceiling, bend = t->f.rest;
    for (unsigned i = 0; i < t->shape->count; i++) {
        ceiling[i] = sign * t->level[i] + t->bend[side][i] + t->slack[i];
        bend = greater(bend, t->bend[side][i] + t->bend[!side][i]);
    }
    double least = least_under(t, ceiling, t->level, sign);
    const bool sure = is_sure(t, sign), curved = bend > 4 * t->f.error;
    if (least < HUGE_VAL && !sure && curved && t->f.quadratic) {
        paired_ceiling(t, sign, ceiling);
        least = greater(least, least_under(t, ceiling, t->level, sign));
        where = least < HUGE_VAL ? cut_along_facet(t, where, ceiling) : where;
    }
    if (least == HUGE_VAL) {
        return NULL;
    }
    /* Where slopes have cancelled, float64's rounding of the levels would choose the cut. */
    least -= FINE_ROUNDOFF * fabs(t->tangent.offset);
    region *part = cut_at(t, where, &t->tangent, sign, least, curved);
    double most = -HUGE_VAL;
    for (unsigned i = 0; i < t->shape->count; i++) {
        most = greater(most, sign * t->level[i]);
    }
    part->reach = part->cuts ? (most - least) / steepness(t) : HUGE_VAL;
    part->doubts += !sure && !curved;
    part->guesses += !sure && curved;
    return part;
}

static bool is_worth_sharpening(const test *t) {
    double steepest = 0;
    for (unsigned j = 0; j < t->axes; j++) {
        steepest = greater(steepest, fabs(t->tangent.slope[j]));
    }
    if (t->f.error > WIDE_BAND * steepest) {
        return true;
    }
    for (unsigned i = 0; i < t->shape->count; i++) {
        if (fabs(t->value[i]) > NEARLY_TIED * t->f.error) {
            return false;
        }
    }
    return true;
}

static void compare(numbers *n, region *where, word x, word y, bool sharp, region *parts[2]) {
    test t;
    t.n = n;
    t.axes = n->geometry->axes;
    const bool whole = enclose_difference(n, x, y, &t.f);
    for (unsigned i = 0, pair = 0; i < t.axes && t.f.quadratic; i++) {
        for (unsigned j = 0; j <= i; j++, pair++) {
            t.half_hessian[i][j] = t.half_hessian[j][i] = t.f.pairs[pair] / (i == j ? 1 : 2);
        }
    }
    t.shape = region_outline(where);
    unsigned possible = possible_at_a_glance(&t);
    if (possible == 3 && t.shape != region_shape(n->geometry, where)) {
        t.shape = where->shape;
        possible = possible_at_a_glance(&t);
    }
    n->failed |= !isfinite(t.f.linear.offset + t.f.pairs_high + t.f.rest + t.f.error);
    if (possible != 3 || n->failed) {
        parts[0] = possible & 1 ? where : NULL;
        parts[1] = possible & 2 ? where : NULL;
        return;
    }
    measure_bends(&t);
    plane error = {.offset = t.f.error};
    if (whole && (sharp || is_worth_sharpening(&t))) {
        error = sharp_error(n, x, 1, y, t.shape, t.f.error);
    }
    error.offset += t.f.rest;
    shape_values(n->geometry, t.shape, &error, t.slack);
    parts[0] = part_where(&t, where, 0);
    parts[1] = part_where(&t, where, 1);
    if (!parts[0] != !parts[1]) {
        parts[!parts[0]] = where;
    }
}

static bool is_extreme(const numbers *n, word w) {
    return kind_of(w) == VARYING && number_of(n, w)->operation >= LARGER;
}

static region *either(numbers *n, region *where, region *a, region *b) {
    region *both[2] = {a, b};
    if (a == where || b == where) {
        return where;
    }
    return a && b ? region_union(n->geometry, both, 2, false) : a ? a : b;
}

/* Where x >= y is possible. A maximum reaches a level where either of its operands does. */
static region *reaching(numbers *n, region *where, word x, word y, bool sharp) {
    const unsigned order = number_order(n, x, y);
    if (!where || order == LESS || !(order & LESS)) {
        return order == LESS ? NULL : where;
    }
    if (!is_extreme(n, x) && !is_extreme(n, y)) {
        region *parts[2];
        compare(n, where, x, y, sharp, parts);
        return parts[0];
    }
    const bool left = is_extreme(n, x);
    const number *split = number_of(n, left ? x : y);
    const word a = varying(split->a), b = varying(split->b);
    region *first = reaching(n, where, left ? a : x, left ? y : a, sharp);
    if (left != (split->operation == LARGER)) {
        return reaching(n, first, left ? b : x, left ? y : b, sharp);
    }
    return first == where
               ? where
               : either(n, where, first, reaching(n, where, left ? b : x, left ? y : b, sharp));
}

void number_outcomes(numbers *n, region *where, word x, word y, bool sharp, region *parts[2]) {
    if (is_extreme(n, x) || is_extreme(n, y)) {
        parts[0] = reaching(n, where, x, y, sharp);
        parts[1] = parts[0] ? reaching(n, where, y, x, sharp) : where;
    } else {
        compare(n, where, x, y, sharp, parts);
    }
}
