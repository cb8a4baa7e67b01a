/* Algorithm 2: the dual active-set method for one node's least-distance problem. */
#include "bnb_internal.h"

#define MOST_AT_ONCE 4u             /* rows that join before the multipliers are computed */
#define WELL_APART ((bnb_real)0.15) /* a pivot */
#define SHORT_ROWS 12u /* with these, a removal costs little more than trying to save it */

/* Takes up the limits of a new node. The multipliers keep their signs, so they stay feasible. */
void bnb_update_targets(bnb_solver *s) {
    bnb_basis *w = &s->basis;
    bnb_member *member = w->members;
    for (uint32_t i = 0; i < w->count; i++, member++) {
        const bnb_row *row = bnb_row_of(s, member->side);
        const bnb_real target = bnb_target(row, member->side);
        member->sign = bnb_sign(row, member->side);
        if (target != member->target) {
            member->target = target;
            bnb_unsettle(w, i);
        }
    }
    bnb_forget_redundancy(s);
    bnb_count(s, 100u + 45u * w->count);
}

/* The rows that this node has just made equalities are bound to join, so they do without a scan.
 * One that depends on the members waits until it is violated. */
static void add_equalities(bnb_solver *s) {
    for (uint32_t i = 0; i < s->listed; i++) {
        const uint32_t side = 2u * s->shortlist[i];
        const bnb_row *row = bnb_row_of(s, side);
        if (!(row->flags & BNB_WORKING) && bnb_is_equality(row) && bnb_next_iteration(s) &&
            bnb_project(s, side)) {
            bnb_append(s, side, 0);
        }
    }
}

/* How far the multipliers can go, up to `*length`, until one reaches zero or its kink's price.
 * They head for basis.step if `aim` is 1, and move along it if 0. Returns that member, if any. */
uint32_t bnb_ratio_test(bnb_solver *s, bnb_real aim, bnb_real *length) {
    const bnb_basis *w = &s->basis;
    const bnb_real error = aim * s->tolerance_factor * bnb_linear_error(s), least = -error;
    const uint32_t kinked = bnb_has_kinks(s) ? 2u * s->problem.has.kinks : 0u, count = w->count;
    const bnb_real *step = w->step;
    uint32_t blocking = BNB_NONE;
    const bnb_member *m = w->members;
    for (uint32_t i = 0; i < count; i++, m++) {
        bnb_real end = m->sign * *step++, height;
        if (end < least) {
            height = m->sign * w->multipliers[i];
        } else if (m->side < kinked && end > aim * bnb_cap(s, m->side) + error) {
            height = bnb_cap(s, m->side) - m->sign * w->multipliers[i];
            end = aim * bnb_cap(s, m->side) - end;
        } else {
            continue;
        }
        height = bnb_max(height, 0);
        const bnb_real fall =
            aim * height - end; /* its sign is tested for the certificate's sake */
        if (fall > 0 && height < *length * fall) {
            *length = height / fall;
            blocking = i;
        }
    }
    bnb_count(s, 70u + 22u * count);
    return blocking;
}

/* FixComponent: moves the multipliers as far as the ratio test has found. The member that stops
 * them leaves. */
static void fix_component(bnb_solver *s, bnb_real aim, bnb_real length, uint32_t blocking) {
    bnb_basis *w = &s->basis;
    const bnb_real *step = w->step;
    for (bnb_real *it = w->multipliers, *end = it + w->count; it != end; it++) {
        *it += length * (*step++ - aim * *it);
    }
    bnb_count(s, 50u + 14u * w->count);
    if (!BNB_WITH_KINKS || blocking != BNB_NONE) {
        if (bnb_has_kinks(s) && w->members[blocking].sign * w->step[blocking] > 0) {
            bnb_pass_member(s, blocking);
        }
        bnb_remove(s, blocking);
    }
}

/* Step 4: basis.step = lambda*, the working set's own optimum. Returns |u + v|^2 there. */
static bnb_real solve_working_set(bnb_solver *s) {
    bnb_basis *w = &s->basis;
    const uint32_t count = w->count;
    for (; w->solved < count; w->solved++) {
        const bnb_member *member = &w->members[w->solved];
        bnb_real target = member->target;
        if (bnb_has_linear(s)) {
            target += bnb_row_dot(s, bnb_row_of(s, member->side), s->linear.v);
            bnb_count(s, 40u + 6u * member->length);
        }
        bnb_solve_lower(s, w->z, w->solved, target);
    }
    bnb_real squared = 0, *step = w->step;
    const bnb_real *z = w->z;
    for (const bnb_member *m = w->members, *end = m + count; m != end; m++, z++) {
        const bnb_real entry = *z, share = -entry * m->inverse;
        *step++ = share;
        squared -= share * entry;
    }
    bnb_solve_transposed(w, w->step);
    bnb_count(s, 150u + count * (65u + 2u * count));
    return squared;
}

static bool dominated(bnb_solver *s, bnb_real bound) {
    if (!s->effort.stop) {
        s->tree.bound = bnb_max(s->tree.bound, bound);
    }
    return bound >= s->tree.cutoff;
}

static bool can_prune(const bnb_solver *s) {
    return BNB_WITH_SWITCHES && s->tree.cutoff < BNB_INFINITY && bnb_looks_ahead(s);
}

/* The dual cost is a parabola on the way to the working set's own optimum, where |u + v|^2 is
 * `squared`. This much of the way may be enough to prune the node, which saves a removal. */
static bool dominated_on_the_way(bnb_solver *s, bnb_real squared, bnb_real length) {
    bnb_basis *w = &s->basis;
    if (!(w->stride > SHORT_ROWS && can_prune(s) && w->dual > -BNB_INFINITY)) {
        return false;
    }
    bnb_real top = squared * ((bnb_real)0.5 - 8 * BNB_ROUNDING);
    if (bnb_has_linear(s)) {
        top += s->linear.constant - s->linear.length * s->linear.length / 2;
    }
    w->dual += length * (2 - length) / BNB_CLEARLY * (top - w->dual);
    return dominated(s, w->dual);
}

/* Steps 4, 5 and 14 to 17: moves the multipliers to the working set's own optimum, or else drops
 * the member that blocks the way. */
static bnb_outcome settle(bnb_solver *s) {
    bnb_basis *w = &s->basis;
    const bnb_real squared = solve_working_set(s);
    bnb_real length = BNB_INFINITY;
    const uint32_t blocking = bnb_ratio_test(s, 1, &length);
    if (blocking == BNB_NONE) {
        bnb_real *const optimal = w->step;
        w->step = w->multipliers;
        w->multipliers = optimal;
        s->cost = squared / 2;
        s->norm = bnb_sqrt(squared);
        w->settled = true;
    } else if (dominated_on_the_way(s, squared, length)) {
        return BNB_NODE_DOMINATED;
    } else {
        fix_component(s, 1, length, blocking);
    }
    return BNB_NODE_OPEN;
}

/* Step 19: turns basis.step from a dependent row's coefficients into the direction p. Returns the
 * most that members with a part above `noise` could lower the row by leaving their bounds. The rest
 * stay in p, or a long step would take their multipliers past zero. */
static bnb_real null_direction(bnb_solver *s, uint32_t side, bnb_real noise) {
    bnb_basis *w = &s->basis;
    bnb_real relief = bnb_cap(s, side) < BNB_INFINITY ? BNB_INFINITY : 0;
    for (uint32_t i = 0; i < w->count; i++) {
        const bnb_member *member = &w->members[i];
        const bnb_real p = bnb_abs(w->step[i]) > BNB_FLOOR ? -bnb_signed(side, w->step[i]) : 0;
        w->step[i] = p;
        if (bnb_abs(p) > noise &&
            (member->sign * p < 0 || bnb_cap(s, member->side) < BNB_INFINITY)) {
            const bnb_row *row = bnb_row_of(s, member->side);
            relief += bnb_abs(p) * (row->limit[0] + row->limit[1]);
        }
    }
    bnb_count(s, 60u * w->count);
    return relief;
}

/* Steps 18 to 22: while a violated row depends on the members, it takes the multiplier of one,
 * which leaves. */
static bnb_outcome exchange(bnb_solver *s, bnb_violation v) {
    bnb_real certain, multiplier = 0;
    if (bnb_excuse(s, v, &certain)) {
        return BNB_NODE_OPEN;
    }
    do {
        /* A violation that may be rounding is not worth a member whose part in it may be so too. */
        const bnb_real noise = certain > 0 ? 0 : 8 * BNB_ROUNDING * s->basis.weight;
        const bnb_real relief = null_direction(s, v.side, noise);
        if (relief < certain) {
            return BNB_NODE_INFEASIBLE;
        }
        if (!bnb_next_iteration(s)) {
            return BNB_NODE_OPEN;
        }
        bnb_real length = bnb_cap(s, v.side) - multiplier;
        const uint32_t blocking = bnb_ratio_test(s, 0, &length);
        if (!(length < BNB_INFINITY) || !(relief > 0)) {
            return bnb_make_room(s, v) ? BNB_NODE_OPEN : BNB_NODE_UNDECIDED;
        }
        fix_component(s, 0, length, blocking);
        if (BNB_WITH_KINKS && blocking == BNB_NONE) {
            bnb_turn_kink(s, v.side >> 1);
            bnb_update_linear(s);
            return BNB_NODE_OPEN;
        }
        multiplier += length;
        if (!bnb_in_time(s)) {
            return BNB_NODE_OPEN;
        }
    } while (!bnb_project(s, v.side));
    bnb_append(s, v.side, bnb_signed(v.side, multiplier));
    return BNB_NODE_OPEN;
}

/* Steps 12 and 13: a violated row joins the working set. So do the next ones, up to `most` in all,
 * while each is so far from depending on the members that it is unlikely to push one out. */
static bnb_outcome enter(bnb_solver *s, bnb_violation v, uint32_t most) {
    bnb_basis *w = &s->basis;
    while (v.amount > 0 && bnb_in_time(s)) {
        if (!bnb_project(s, v.side)) {
            return exchange(s, v);
        }
        /* The measured violation is its entry of z, and has the right sign whatever the drift. */
        w->z[w->solved++] = -bnb_signed(v.side, v.amount);
        bnb_append(s, v.side, 0);
        if (--most == 0u || !(w->pivot > WELL_APART) || !bnb_next_iteration(s)) {
            break;
        }
        s->norm = bnb_sqrt(s->norm * s->norm + v.amount * v.amount / w->pivot);
        bnb_sum_members(s);
        v = bnb_most_violated(s);
    }
    return BNB_NODE_OPEN;
}

/* The least that the cost rises when u must meet a violated row, or pay for passing it. */
static bnb_real least_rise(const bnb_solver *s, bnb_violation v) {
    const bnb_real distance = bnb_distance(s, v), force = bnb_min(distance, bnb_cap(s, v.side));
    return force * (distance - force / 2);
}

/* Rounding would hide the limits from a point this far out, long after it has left them behind. */
static bool out_of_reach(const bnb_solver *s) {
    return s->norm > (bnb_real)1.5 * s->farthest + (bnb_has_linear(s) ? 2 * s->linear.length : 0);
}

bnb_outcome bnb_relax(bnb_solver *s) {
    bnb_progress progress = {-BNB_INFINITY, 0};
    bnb_outcome outcome = BNB_NODE_OPEN;
    uint32_t most = 1;
    bnb_update_targets(s);
    add_equalities(s);
    while (outcome == BNB_NODE_OPEN && bnb_next_iteration(s)) { /* 2 */
        if (s->basis.lifetime == 0u) {
            bnb_refactor(s);
            continue;
        }
        if (!s->basis.settled) {
            outcome = settle(s); /* 4, 5, and 14 to 17 */
            if (!s->basis.settled) {
                most = 1; /* the next step is one that surely raises the cost */
                continue;
            }
        }
        const bnb_real bound = s->basis.dual = bnb_has_linear(s) ? bnb_measure(s) : s->cost;
        if (!bnb_keep_progressing(s, &progress)) {
            return BNB_NODE_UNDECIDED;
        }
        if (out_of_reach(s)) {
            return BNB_NODE_INFEASIBLE;
        }
        if (dominated(s, bound)) { /* 7 */
            return BNB_NODE_DOMINATED;
        }
        bnb_sum_members(s); /* 6 */
        if (bnb_must_dive(s)) {
            return BNB_NODE_INTERRUPTED;
        }
        const bnb_violation v = bnb_most_violated(s); /* 8 and 9 */
        if (v.amount == 0) {                          /* 10 and 11 */
            break;
        }
        if (can_prune(s) && dominated(s, bound + least_rise(s, v))) {
            return BNB_NODE_DOMINATED;
        }
        outcome = enter(s, v, most); /* 12, 13, and 18 to 22 */
        most = bnb_has_switches(s) || bnb_has_linear(s) ? 1u : MOST_AT_ONCE;
    }
    return outcome;
}
