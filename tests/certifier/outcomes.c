/* Computes random formulas both in float32 and over regions, and compares them. Every point must
 * lie in the part that is found for its own outcome. Prints how many comparisons cut a region. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "number.h"

enum { POINTS = 48, TERMS = 40, CAPACITY = 4096 };

typedef struct {
    word number;
    float at[POINTS];
} term;

static geometry g;
static numbers n;
static region *where;
static double points[POINTS][MOST_AXES];
static bool inside[POINTS];
static term terms[TERMS];
static unsigned count;
static uint64_t state;

static unsigned below(unsigned limit) {
    return (unsigned)(mix(++state) % limit);
}

static double fraction(void) {
    return below(1u << 30) * 0x1p-30;
}

static float constant(void) {
    return (float)((fraction() - 0.5) * pow(10, 2 - (double)below(below(3) ? 4 : 10)));
}

/* A cell of any size, often around the zero of a parameter, with points at its ends too. */
static void start_cell(void) {
    double low[MOST_AXES], high[MOST_AXES], middle[MOST_AXES], radius[MOST_AXES];
    g.axes = count = 1 + below(4);
    g.used = n.count = 0;
    n.failed = false;
    for (unsigned j = 0; j < g.axes; j++) {
        radius[j] = fabs((double)constant()) + 1e-3;
        middle[j] = radius[j] * (below(2) ? below(2) : 3 * fraction());
        const double centre = below(2) ? -middle[j] / radius[j] : 2 * fraction() - 1;
        const double reach = pow(10, -(double)below(below(2) ? 2 : 13));
        low[j] = HUGE_VAL;
        high[j] = -HUGE_VAL;
        for (unsigned k = 0; k < POINTS; k++) {
            const double along = below(3) ? 2 * fraction() - 1 : below(3) - 1.0;
            const double x = greater(-1, lesser(centre + reach * along, 1));
            terms[j].at[k] = (float)(middle[j] + radius[j] * x);
            points[k][j] = ((double)terms[j].at[k] - middle[j]) / radius[j];
            low[j] = lesser(low[j], points[k][j]);
            high[j] = greater(high[j], points[k][j]);
            inside[k] = true;
        }
    }
    where = region_box(&g, low, high);
    numbers_focus(&n, where->shape);
    for (unsigned j = 0; j < g.axes; j++) {
        terms[j].number = number_parameter(&n, j, middle[j], radius[j]);
    }
}

static term any_term(void) {
    return terms[below(2) ? below(count) : count - 1 - below(count < 3 ? count : 3)];
}

static term known(float value) {
    term t = {.number = word_of(value)};
    for (unsigned k = 0; k < POINTS; k++) {
        t.at[k] = value;
    }
    return t;
}

#define RETURN_TERM(whole, each)                                                                   \
    do {                                                                                           \
        term t = {.number = whole};                                                                \
        for (unsigned k = 0; k < POINTS; k++) {                                                    \
            t.at[k] = each;                                                                        \
        }                                                                                          \
        return t;                                                                                  \
    } while (0)

static term sum(term a, term b, bool subtract) {
    RETURN_TERM(number_add(&n, a.number, b.number, subtract),
                subtract ? a.at[k] - b.at[k] : a.at[k] + b.at[k]);
}

static term product(term a, term b) {
    RETURN_TERM(number_multiply(&n, a.number, b.number), a.at[k] * b.at[k]);
}

static term quotient(term a, term b) {
    const unsigned sign = number_order(&n, b.number, word_of(0));
    if (sign != LESS && sign != MORE) {
        return known(0);
    }
    RETURN_TERM(number_divide(&n, a.number, b.number, sign == LESS), a.at[k] / b.at[k]);
}

static term magnitude(term a) {
    const bool affine = number_of(&n, a.number)->affine;
    const word flat = affine ? number_magnitude_beside_zero(&n, a.number) : 0;
    RETURN_TERM(flat ? flat : number_magnitude(&n, a.number, 0), fabsf(a.at[k]));
}

/* The same slopes but for the rounding of float64, as in the residual of a row that holds. */
static term residual(term a) {
    const term p = known(constant()), q = known(constant());
    return sum(product(product(a, p), q), sum(product(product(a, q), p), known(constant()), false),
               true);
}

/* As in the ratio test: a quotient times a multiple of its divisor. */
static term step_along(term height, term fall) {
    const term length = quotient(height, fall), way = product(fall, known(constant()));
    plane rest;
    bool cuts;
    if (!is_curved(&n, length.number) || kind_of(way.number) != VARYING) {
        return length;
    }
    const word flat = affine_product(&n, where, length.number, way.number, &rest, &cuts);
    RETURN_TERM(flat ? flat : product(length, way).number, length.at[k] * way.at[k]);
}

/* As when the paths for the two outcomes of a test merge. */
static term extreme(term a, term b, bool larger) {
    region *parts[2] = {NULL, NULL};
    if (!is_curved(&n, a.number) && !is_curved(&n, b.number)) {
        number_outcomes(&n, where, a.number, b.number, false, parts);
    }
    const shape *other = parts[larger] ? region_shape(&g, parts[larger]) : NULL;
    const word flat = other ? affine_either(&n, a.number, b.number, other, mix(++state)) : 0;
    RETURN_TERM(flat ? flat : number_extreme(&n, a.number, b.number, larger),
                larger ? fmaxf(a.at[k], b.at[k]) : fminf(a.at[k], b.at[k]));
}

static term next_term(void) {
    const term a = any_term(), b = below(3) ? any_term() : known(constant());
    switch (below(12)) {
    case 0:
        return product(a, b);
    case 1:
        return magnitude(a);
    case 2:
        if (!(number_order(&n, a.number, word_of(0)) & LESS)) {
            RETURN_TERM(number_square_root(&n, a.number), sqrtf(a.at[k]));
        }
        return product(a, a);
    case 3:
        return extreme(a, b, below(2));
    case 4:
        return below(2) ? quotient(a, b) : step_along(a, any_term());
    case 5:
        return residual(a);
    case 6:
    case 7:
        return product(a, known(constant()));
    default:
        return sum(a, b, below(2));
    }
}

/* False if a point is lost. Now and then it goes on in one of the parts. */
static bool compare(term a, term b, unsigned *cuts) {
    region *parts[2];
    const unsigned order = number_order(&n, a.number, b.number), taken = below(8);
    number_outcomes(&n, where, a.number, b.number, below(2), parts);
    for (unsigned k = 0; k < POINTS && !n.failed; k++) {
        const unsigned real = a.at[k] < b.at[k] ? LESS : a.at[k] > b.at[k] ? MORE : EQUAL;
        for (unsigned side = 0; side < 2 && inside[k]; side++) {
            const bool held =
                parts[side] && shape_holds(&g, region_shape(&g, parts[side]), points[k]);
            if (!(order & real) || (real != (side ? MORE : LESS) && !held)) {
                return false;
            }
        }
        inside[k] &= taken > 1 || !parts[taken] || real != (taken ? MORE : LESS);
    }
    *cuts += parts[0] && parts[1] && parts[0]->shape && parts[0]->shape != where->shape;
    if (taken < 2 && parts[taken] && !n.failed && region_shape(&g, parts[taken])->count) {
        where = parts[taken];
        if (below(2)) {
            numbers_focus(&n, where->shape);
        }
    }
    return true;
}

/* Tiny and huge numbers are left out: an overflow of a quotient is assumed away. */
static bool is_ordinary(const term *t) {
    bool ordinary = kind_of(t->number) == VARYING && !n.failed;
    for (unsigned k = 0; k < POINTS; k++) {
        ordinary &= !inside[k] || fabsf(t->at[k]) < 1e9f;
    }
    return ordinary;
}

int main(int argc, char **argv) {
    static uint64_t memory[(48 << 20) / 8], scratch[(8 << 20) / 8], pending[CAPACITY / 64 + 1];
    static number all[CAPACITY];
    static double weights[CAPACITY];
    g = (geometry){.memory = (uint8_t *)memory, .size = sizeof memory};
    n = (numbers){.geometry = &g,
                  .all = all,
                  .capacity = CAPACITY,
                  .scratch = (uint8_t *)scratch,
                  .scratch_size = sizeof scratch,
                  .weights = weights,
                  .pending = pending};
    unsigned cuts = 0, lost = 0;
    for (unsigned seed = 0; argc == 2 && seed < (unsigned)atoi(argv[1]); seed++) {
        state = (uint64_t)seed << 32;
        start_cell();
        for (unsigned step = 0; step < 2 * TERMS && count < TERMS && !n.failed; step++) {
            const term t = next_term();
            if (!is_ordinary(&t)) {
                continue;
            }
            terms[count++] = t;
            const unsigned k = below(POINTS);
            if (!compare(t, inside[k] && below(3) ? known(t.at[k]) : any_term(), &cuts)) {
                fprintf(stderr, "seed %u loses a point at step %u\n", seed, step);
                lost++;
                break;
            }
        }
    }
    printf("%u\n", cuts);
    return lost > 0;
}
