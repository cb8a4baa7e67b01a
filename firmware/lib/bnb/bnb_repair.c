/* What rounding makes necessary beside Algorithm 2. docs/numerics.md has the reasons. */
#include "bnb_internal.h"

#define WIDEST_TOLERANCE 16 /* times the usual one */
#define MOST_WIDENED 16     /* times its rounding, that a limit gives way to let a row in */
#define SLIGHT 4            /* times its own rounding, that always is excused in a dependent row */
#define MOST_AMPLIFIED 8192 /* times its own rounding, that the members may excuse in a row */

/* (row - r' M_W) . vector, with r in basis.step, and its rounding error. It reads M alone, so
 * drift in the factors does not enter. */
bnb_estimate bnb_discrepancy(bnb_solver *s, const bnb_row *row, const bnb_real *vector,
                             bnb_real norm) {
    const bnb_basis *w = &s->basis;
    bnb_estimate sum = {0, 0};
    for (uint32_t i = 0; i <= w->count; i++) {
        const bnb_row *term = i < w->count ? bnb_row_of(s, w->members[i].side) : row;
        const bnb_real weight = i < w->count ? -w->step[i] : 1;
        const bnb_estimate dot = bnb_rounded_dot(bnb_normal(s, term), vector, term->length);
        sum.value += weight * dot.value;
        sum.error += bnb_abs(weight) * (dot.error + BNB_FLOOR * norm);
        bnb_count(s, 60u + 8u * term->length);
    }
    return sum;
}

/* How far the violation of a dependent row goes beyond its own and the members' rounding. */
static bnb_real certain_violation(bnb_solver *s, bnb_violation v) {
    const bnb_basis *w = &s->basis;
    const bnb_row *row = bnb_row_of(s, v.side);
    bnb_real error = row->error;
    bnb_real implied = 0;
    for (uint32_t i = 0; i < w->count; i++) {
        error += bnb_abs(w->step[i]) * bnb_row_of(s, w->members[i].side)->error;
        implied += w->step[i] * w->members[i].target;
    }
    bnb_count(s, 30u * w->count);
    if (v.amount > 4 * WIDEST_TOLERANCE * (error + BNB_ROUNDING * w->weight * s->norm)) {
        return v.amount / 2;
    }
    const bnb_estimate rest = bnb_discrepancy(s, row, s->u, s->norm);
    const bnb_real value = row->shift + implied + rest.value;
    return bnb_signed(v.side, value) - row->limit[v.side & 1u] -
           s->tolerance_factor * (error + rest.error);
}

/* The rounding of u, which a linear term makes the difference of longer vectors. */
static bnb_real drift(const bnb_solver *s) {
    return BNB_ROUNDING * (BNB_WITH_LINEAR ? s->norm + s->linear.length : s->norm);
}

/* Until the working set shrinks. */
static bool set_aside(bnb_solver *s, bnb_row *row) {
    row->flags |= BNB_REDUNDANT;
    return s->any_redundant = true;
}

/* Sets a dependent row aside if its violation is rounding, and too small to matter to that row.
 * Otherwise gives the part of the violation that is certain. */
bool bnb_excuse(bnb_solver *s, bnb_violation v, bnb_real *certain) {
    bnb_row *row = bnb_row_of(s, v.side);
    if (!bnb_in_time(s)) {
        return true;
    }
    *certain = certain_violation(s, v);
    /* A linear term's rounding lies along the members' surface, which this row does not see. */
    const bnb_real small = SLIGHT * (row->error + BNB_ROUNDING * s->norm) + bnb_harmless(s, row);
    return !(*certain > 0) && v.amount < s->tolerance_factor * small && set_aside(s, row);
}

/* A dependent row can be well out and yet within the members' rounding, amplified. Widening one
 * member's limit by its rounding lets the row in. Failing that, the row is set aside after all.
 * False if it is too far out for that. */
BNB_RARE bool bnb_make_room(bnb_solver *s, bnb_violation v) {
    const bnb_basis *w = &s->basis;
    bnb_real *limit = NULL;
    bnb_real most = v.amount / MOST_WIDENED, leverage = 0;
    for (uint32_t i = 0; i < w->count; i++) {
        bnb_row *row = bnb_row_of(s, w->members[i].side);
        const bnb_real error = row->error + BNB_ROUNDING * bnb_abs(w->members[i].target);
        if (bnb_abs(w->step[i]) * error > most) {
            leverage = bnb_abs(w->step[i]);
            most = leverage * error;
            limit = &row->limit[w->step[i] > 0];
        }
    }
    if (limit) {
        *limit += bnb_max(v.amount, most) / leverage;
        s->basis.dual = -BNB_INFINITY;
        s->safe = -1; /* every later solution is checked */
        bnb_update_targets(s);
        return true;
    }
    bnb_row *row = bnb_row_of(s, v.side);
    return v.amount < MOST_AMPLIFIED * (row->error + drift(s)) && set_aside(s, row);
}

/* In exact arithmetic the cost rises at every step. When it rises by no more than the steps'
 * rounding, the method is cycling: fresh factors and wider tolerances end that. False when nothing
 * helps. */
bool bnb_keep_progressing(bnb_solver *s, bnb_progress *progress) {
    const uint32_t patience = 2u * (s->problem.header->dimension + s->problem.has.kinks) + 16u;
    if (++progress->steps % patience == 0u) {
        const bnb_real cost = BNB_WITH_FLATS ? s->cost + s->linear.proximal : s->cost;
        const bnb_real creep = drift(s) * s->norm;
        if (cost > progress->highest + (bnb_real)(progress->steps / 8u) * creep) {
            progress->highest = cost;
        } else {
            s->tolerance_factor *= 4;
            s->basis.lifetime = 0;
        }
    }
    return s->tolerance_factor <= WIDEST_TOLERANCE && s->norm < BNB_LARGEST;
}

/* True if u misses a working row by more than rounding. Then, or `always`, it takes one step of
 * iterative refinement. */
bool bnb_refine(bnb_solver *s, bool always) {
    bnb_basis *w = &s->basis;
    bool missed = false;
    if (!bnb_in_time(s)) {
        return false;
    }
    for (uint32_t i = 0; i < w->count; i++) {
        const bnb_row *row = bnb_row_of(s, w->members[i].side);
        w->step[i] = w->members[i].target - bnb_row_dot(s, row, s->u);
        missed = missed || bnb_exceeds_rounding(s, row, bnb_abs(w->step[i]));
        bnb_count(s, 70u + 6u * row->length);
    }
    if (missed || always) {
        for (uint32_t i = 0; i < w->count; i++) {
            bnb_solve_lower(s, w->step, i, w->step[i]);
            w->z[i] += w->step[i];
        }
        bnb_add_members(s, w->step, 0);
        s->point++;
    }
    return missed;
}
