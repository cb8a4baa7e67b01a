/* Finds a row of M that u violates. */
#include "bnb_internal.h"

#define HARMLESS ((bnb_real)1e-3) /* of what a solution may break a row by */

bnb_real bnb_row_dot(const bnb_solver *s, const bnb_row *row, const bnb_real *vector) {
    return bnb_dot(bnb_normal(s, row), vector, row->length);
}

/* y at the current u. */
bnb_real bnb_value(bnb_solver *s, bnb_row *row) {
    if (row->stamp != s->point) {
        row->stamp = s->point;
        row->value = row->shift + bnb_dot(bnb_normal(s, row), s->u, row->length);
        bnb_count(s, 30u + 6u * row->length);
    }
    return row->value;
}

/* A violation that is nothing beside the row's range, or 0 if the image does not say. */
bnb_real bnb_harmless(const bnb_solver *s, const bnb_row *row) {
    const bnb_problem *p = &s->problem;
    const uint32_t allowance = p->has.extra + (uint32_t)(row - s->rows);
    return p->has.inverses && row->length > 0u ? HARMLESS * bnb_abs(p->coefficients[allowance]) : 0;
}

/* A piece of work of its own, or the reserve would have to allow for it in every row. */
BNB_APART static bool exceeds_own_rounding(bnb_solver *s, const bnb_row *row, bnb_real excess) {
    if (!bnb_in_time(s)) {
        return true;
    }
    /* Any entry of u may carry the rounding of the others. That is allowed for while it is harmless
     * beside the row's range, so that a large variable does not loosen the rows that lack it. */
    const bnb_real floor =
        bnb_max(bnb_min(BNB_ROUNDING * s->norm, bnb_harmless(s, row)), BNB_FLOOR * s->norm);
    return excess > s->tolerance_factor * floor &&
           excess > s->tolerance_factor *
                        (floor + bnb_rounded_dot(bnb_normal(s, row), s->u, row->length).error);
}

/* |u| bounds the magnitude of a row's terms, and nearly always settles the matter. */
bool bnb_exceeds_rounding(bnb_solver *s, const bnb_row *row, bnb_real amount) {
    const bnb_real excess = amount - s->tolerance_factor * row->error;
    return excess > s->tolerance_factor * (2 * BNB_ROUNDING) * s->norm ||
           (excess > 0 && exceeds_own_rounding(s, row, excess));
}

void bnb_list(bnb_solver *s, uint32_t index) {
    bnb_row *row = &s->rows[index];
    if (!(row->flags & BNB_LISTED)) {
        row->flags = (uint16_t)((row->flags & ~BNB_QUIET) | BNB_LISTED);
        s->shortlist[s->listed++] = (uint16_t)index;
    }
}

BNB_RARE void bnb_forget_redundancy(bnb_solver *s) {
    if (s->any_redundant) {
        s->any_redundant = false;
        for (uint32_t i = 0; i < s->problem.header->rows; i++) {
            s->rows[i].flags &= (uint16_t)~BNB_REDUNDANT;
        }
    }
}

/* Lists the rows that lie outside their limits. */
static void scan_all(bnb_solver *s) {
    const uint32_t m = s->problem.header->normals, unscanned = s->unscanned;
    const bnb_real radius = bnb_radius(s);
    bnb_row *row = s->rows;
    for (uint32_t i = 0; i < m; i++, row++) {
        if (row->flags & unscanned) {
            continue;
        }
        const bnb_real below = row->limit[0], above = row->limit[1], shift = row->shift;
        bnb_count(s, 20u);
        if (radius + shift > above || radius - shift > below) {
            const bnb_real value = bnb_value(s, row);
            if ((value > above || -value > below) &&
                bnb_exceeds_rounding(s, row, value > above ? value - above : -value - below)) {
                bnb_list(s, i);
            }
        }
    }
    bnb_count(s, 11u * m);
}

/* The worst listed row. A short one counts more: it belongs to an early stage, is cheap to add, and
 * often mends later ones. At the root, where many are violated, those that are longer than the
 * worst so far even wait unseen. Rows that hold leave the list. */
static bnb_violation scan_listed(bnb_solver *s) {
    bnb_violation worst = {0, 0};
    bnb_real worst_length = 1;
    uint32_t longest = UINT32_MAX;
    uint16_t *kept = s->shortlist;
    for (const uint16_t *it = kept, *end = it + s->listed; it != end; it++) {
        bnb_row *row = &s->rows[ *kept++ = *it];
        if (row->length > longest) {
            continue;
        }
        if (!(row->flags & (BNB_WORKING | BNB_REDUNDANT))) {
            const bnb_real value = bnb_value(s, row);
            const bool above = value > row->limit[1];
            const bnb_real amount = above ? value - row->limit[1] : -value - row->limit[0];
            if (amount > 0 && bnb_exceeds_rounding(s, row, amount)) {
                const bnb_real length = (bnb_real)(row->length + 1);
                if (amount * worst_length > worst.amount * length) {
                    worst_length = length * (1 / BNB_CLEARLY);
                    worst.side = 2u * *it + above;
                    worst.amount = amount;
                    longest = s->tree.level == 0u ? row->length : longest;
                }
                continue;
            }
        }
        row->flags &= (uint16_t)~BNB_LISTED;
        kept--;
    }
    bnb_count(s, 50u * s->listed);
    s->listed = (uint32_t)(kept - s->shortlist);
    return worst;
}

/* Steps 8 to 11 of Algorithm 2. */
bnb_violation bnb_most_violated(bnb_solver *s) {
    const bnb_violation none = {0, 0};
    if (!bnb_in_time(s)) {
        return none;
    }
    if (bnb_uses(s, BNB_USE_SHORTLIST) && s->basis.count > 0u) {
        const bnb_violation worst = scan_listed(s);
        if (worst.amount > 0 || !bnb_in_time(s)) {
            return worst;
        }
    }
    scan_all(s);
    return scan_listed(s);
}
