/* Recursive updates of L and D. They come from an orthogonal basis of the working rows, because
 * inner products of the rows themselves would square the condition number. */
#include "bnb_internal.h"

/* One sweep of Gram-Schmidt leaves an error of about epsilon / |remainder| in the direction. */
#define SWEEP_AGAIN_BELOW (BNB_EPSILON * (bnb_real)1e6 + (bnb_real)1e-4)
#define SURELY_INDEPENDENT (BNB_ROUNDING * (bnb_real)1e3)
#define LEAST_PIVOT (BNB_FLOOR * BNB_FLOOR)
#define MOST_DRIFT 8 /* of the factors between refactorings, in roundings */

/* Entry i of v = L^-1 b, from that of b and the entries of v before it. */
void bnb_solve_lower(bnb_solver *s, bnb_real *v, uint32_t i, bnb_real b) {
    v[i] = b - bnb_dot_any(bnb_l_row(&s->basis, i), v, i);
    bnb_count(s, 55u + 6u * i);
}

/* v = L'^-1 v */
void bnb_solve_transposed(const bnb_basis *w, bnb_real *v) {
    uint32_t i = w->count;
    while (i % 4u != 0u) {
        i--;
        bnb_axpy_any(v, -v[i], bnb_l_row(w, i), i);
    }
    while (i > 0u) {
        i -= 4u;
        const bnb_real *l0 = bnb_l_row(w, i), *l1 = l0 + 2u * i;
        const bnb_real *l2 = l1 + i + 1u, *l3 = l2 + i + 2u;
        bnb_real *k = v + i;
        const bnb_real k3 = k[3], k2 = k[2] - k3 * l3[2], k1 = k[1] - k3 * l3[1] - k2 * l2[1];
        k[0] = k[0] - k3 * l3[0] - k2 * l2[0] - k1 * l1[0];
        k[1] = k1;
        k[2] = k2;
        if (i > 0u) {
            bnb_subtract_four(v, k, l0, i, i, 1u);
        }
    }
}

/* u += Q' D^-1 z, over the members from `first` on. */
void bnb_add_members(bnb_solver *s, const bnb_real *z, uint32_t first) {
    const bnb_basis *w = &s->basis;
    uint32_t i = first;
    /* Rows of Q are zero beyond their lengths, so the last one's length serves for all four. */
    for (; i + 4u <= w->count; i += 4u) {
        const bnb_member *m = w->members + i;
        const bnb_real k[4] = {-z[i] * m[0].inverse, -z[i + 1u] * m[1].inverse,
                               -z[i + 2u] * m[2].inverse, -z[i + 3u] * m[3].inverse};
        bnb_subtract_four(s->u, k, bnb_q_row(w, i), m[3].length, w->stride, 0u);
        bnb_count(s, 80u + 17u * m[3].length);
    }
    for (; i < w->count; i++) {
        const bnb_member *member = &w->members[i];
        bnb_axpy(s->u, z[i] * member->inverse, bnb_q_row(w, i), member->length);
        bnb_count(s, 25u + 7u * member->length);
    }
}

/* Step 6. */
void bnb_sum_members(bnb_solver *s) {
    bnb_basis *w = &s->basis;
    if (w->summed == 0u) {
        bnb_zero(s->u, w->stride);
        if (bnb_has_linear(s)) {
            bnb_axpy(s->u, -1, s->linear.v, w->stride);
        }
    } else if (w->summed == w->count) {
        return;
    }
    bnb_add_members(s, w->z, w->summed);
    w->summed = w->count;
    s->point++;
}

/* Takes the first `count` directions of Q out of a vector, notes how much of each, and returns the
 * squared length of the rest. All directions together leave nothing, so the vector then stays as it
 * is, and may be shorter than they are. */
bnb_real bnb_sweep(bnb_solver *s, bnb_real *vector, uint32_t length, uint32_t count,
                   bnb_real *shares) {
    const bnb_basis *w = &s->basis;
    const bool leaves = count < s->problem.header->dimension;
    const bnb_real *q = w->q;
    const bnb_member *m = w->members;
    for (; count >= 4u; count -= 4u, m += 4, shares += 4, q += 4u * w->stride) {
        const uint32_t shared = m[3].length < length ? m[3].length : length;
        bnb_real k[4];
        bnb_dot_four(k, q, w->stride, vector, shared);
        const bnb_real i0 = m[0].inverse, i1 = m[1].inverse, i2 = m[2].inverse, i3 = m[3].inverse;
        shares[0] = k[0] * i0;
        shares[1] = k[1] * i1;
        shares[2] = k[2] * i2;
        shares[3] = k[3] * i3;
        bnb_count(s, 55u + 15u * shared);
        if (leaves) {
            bnb_subtract_four(vector, shares, q, shared, w->stride, 0u);
            bnb_count(s, 40u + 17u * shared);
        }
    }
    for (; count > 0u; count--, m++, q += w->stride) {
        const bnb_real share = *shares++ = bnb_dot(q, vector, m->length) * m->inverse;
        if (leaves) {
            bnb_axpy(vector, -share, q, m->length);
        }
        bnb_count(s, 40u + (6u + 7u * leaves) * m->length);
    }
    bnb_count(s, 60u + 6u * length * leaves);
    return leaves ? bnb_dot(vector, vector, length) : 0;
}

/* Adds the candidate's parts along the free rows to what the sweeps left of it, which is the row
 * after them. The free rows turn so that their first is the sum, and keep their lengths. */
static void gather(bnb_solver *s, uint32_t length) {
    bnb_basis *w = &s->basis;
    const bnb_real *l = bnb_l_row(w, w->count);
    uint32_t place = w->width;
    bnb_real before = w->pivot;
    w->width += before > 0;
    for (uint32_t i = place; i-- > w->count;) {
        const bnb_member *free = &w->members[i];
        const bnb_real taken = l[i] * free->pivot, pivot = before + l[i] * taken;
        if (pivot > LEAST_PIVOT) {
            const bnb_real scale = before > 0 ? 1 / bnb_sqrt(before * pivot) : 0;
            bnb_rotate(bnb_q_row(w, i), bnb_q_row(w, place), l[i], before * scale, taken * scale,
                       length);
            w->members[place].pivot = free->pivot;
            w->members[place].inverse = free->inverse;
            w->members[place].length = (uint16_t)length;
            before = pivot;
            place = i;
            bnb_count(s, 110u + 13u * length);
        }
    }
    if (before > 0) {
        w->members[place].pivot = w->pivot = before;
        w->members[place].inverse = 1 / before;
        w->members[place].length = (uint16_t)length;
    }
}

/* basis.step = the coefficients r on the members of all that the sweeps took from the candidate. */
void bnb_express(bnb_solver *s) {
    bnb_basis *w = &s->basis;
    const bnb_real *l = bnb_l_row(w, w->count);
    for (uint32_t i = 0; i < w->count; i++) {
        w->step[i] = l[i];
    }
    bnb_solve_transposed(w, w->step);
    bnb_real weight = 1;
    for (uint32_t i = 0; i < w->count; i++) {
        weight += bnb_abs(w->step[i]);
    }
    w->weight = weight;
    bnb_count(s, w->count * (35u + 2u * w->count));
}

/* Makes the candidate of the vector in the row after Q's last, which is zero from `own` on. */
static void orthogonalise(bnb_solver *s, uint32_t own) {
    bnb_basis *w = &s->basis;
    const uint32_t width = w->width, longest = width > 0u ? w->members[width - 1u].length : 0u;
    const uint32_t length = longest > own ? longest : own;
    bnb_real *rest = bnb_q_row(w, width), *l = bnb_l_row(w, w->count);
    bnb_real before = 1;
    bnb_real pivot =
        bnb_sweep(s, rest, width < s->problem.header->dimension ? length : own, width, l);
    while (pivot < SWEEP_AGAIN_BELOW * before && pivot > LEAST_PIVOT) {
        before = pivot;
        pivot = bnb_sweep(s, rest, length, width, w->step);
        bnb_axpy_any(l, 1, w->step, width);
    }
    if (!(pivot > LEAST_PIVOT)) {
        bnb_zero(rest, length);
        pivot = 0;
    }
    w->pivot = pivot;
    gather(s, length);
    bnb_count(s, 200u + 6u * w->stride);
}

/* Gives Q a row that no constraint has needed, if most are members. Once it has all, a projection
 * takes one pass in place of two or four. */
void bnb_widen(bnb_solver *s) {
    bnb_basis *w = &s->basis;
    const uint32_t n = s->problem.header->dimension;
    if (BNB_WITH_FREE_ROWS && w->width < n && 2u * w->count > n && bnb_in_time(s)) {
        bnb_real *row = bnb_q_row(w, w->width);
        bnb_zero(row, w->stride);
        for (uint32_t j = 0; j < n; j++) {
            row[j] = 1 / (bnb_real)(n - j);
        }
        orthogonalise(s, w->stride);
    }
}

/* Makes a row the candidate, and says whether it is independent of the working set. If it is
 * not, basis.step holds its coefficients r on the members. */
bool bnb_project(bnb_solver *s, uint32_t side) {
    bnb_basis *w = &s->basis;
    const bnb_row *row = bnb_row_of(s, side);
    /* Free rows pay only in a tree, where the same rows come and go. */
    if (!BNB_WITH_FREE_ROWS || (s->tree.level == 0u && w->width < s->problem.header->dimension)) {
        w->width = w->count;
    }
    bnb_real *rest = bnb_q_row(w, w->width);
    bnb_copy(rest, bnb_normal(s, row), row->length);
    bnb_zero(rest + row->length, w->stride - row->length);
    orthogonalise(s, row->length);
    if (w->pivot > SURELY_INDEPENDENT) {
        return true;
    }
    bnb_express(s);
    if (w->pivot == 0) {
        return false;
    }
    const bnb_real remainder = bnb_sqrt(w->pivot);
    if (remainder > MOST_DRIFT * BNB_ROUNDING * w->weight) {
        return true;
    }
    const bnb_estimate along = bnb_discrepancy(s, row, bnb_q_row(w, w->count), remainder);
    return along.value > along.error;
}

/* Makes the candidate a member. */
void bnb_append(bnb_solver *s, uint32_t side, bnb_real multiplier) {
    bnb_basis *w = &s->basis;
    bnb_member *member = &w->members[w->count];
    bnb_row *row = bnb_row_of(s, side);
    w->multipliers[w->count++] = multiplier;
    member->side = (uint16_t)side;
    member->target = bnb_target(row, side);
    member->sign = bnb_sign(row, side);
    row->flags |= BNB_WORKING;
    w->settled = false;
}

/* The member's direction is rotated through the later members (Gentleman, 1973), and becomes a
 * free row. z and u follow as far as u includes those. Beyond that z can be huge on the way, and
 * is computed again. */
void bnb_remove(bnb_solver *s, uint32_t index) {
    bnb_basis *w = &s->basis;
    const uint32_t end = w->count--, summed = w->summed;
    bnb_member *member = &w->members[index];
    bnb_row_of(s, member->side)->flags &= (uint16_t)~BNB_WORKING;
    bnb_rotation *next = w->rotations;
    bnb_real *q = bnb_q_row(w, index), *to = bnb_l_row(w, index);
    bnb_real spare = member->pivot, z = index < summed ? w->z[index] : 0;
    for (uint32_t i = index + 1u;; i++, member++) {
        if (i == summed) {
            bnb_axpy(s->u, -z / spare, q, member->length);
            w->summed--;
            s->point++;
            bnb_count(s, 50u + 7u * member->length);
        }
        if (i == end) {
            break;
        }
        const bnb_real *from = to + i - 1u;
        for (const bnb_real *const own = from + index; from != own;) {
            *to++ = *from++;
        }
        bnb_real p = *from++;
        for (const bnb_rotation *r = w->rotations; r != next; r++) {
            const bnb_real l = *from++, its = r->p, c = r->c, beta = r->beta;
            *to++ = c * l + beta * p;
            p -= its * l;
        }
        *member = member[1];
        w->multipliers[i - 1u] = w->multipliers[i];
        const bnb_real before = member->pivot, taken = p * spare, pivot = before + p * taken;
        const bnb_real inverse = 1 / pivot, c = before * inverse, beta = taken * inverse;
        member->pivot = pivot;
        member->inverse = inverse;
        *next++ = (bnb_rotation){p, c, beta};
        spare *= c;
        if (i < summed) {
            w->z[i - 1u] = w->z[i] + p * z;
            z = c * z - beta * w->z[i];
        }
        bnb_rotate(q, q + w->stride, p, c, beta, member->length);
        q += w->stride;
        bnb_count(s, 120u + 14u * i + 13u * member->length);
    }
    member->pivot = spare;
    member->inverse = 1 / spare;
    const uint32_t valid = index > w->summed ? index : w->summed;
    w->solved = valid < w->solved ? valid : w->solved;
    w->settled = false;
    w->lifetime -= index < w->count && w->lifetime > 0u;
    bnb_forget_redundancy(s);
}
