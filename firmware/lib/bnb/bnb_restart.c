/* Goes back to an earlier working set, or computes the factors of the present one afresh. */
#include "bnb_internal.h"

void bnb_save_working_set(bnb_solver *s) {
    const bnb_basis *w = &s->basis;
    const uint32_t first = s->tree.level * s->problem.header->dimension;
    s->tree.saved_count[s->tree.level] = (uint16_t)w->count;
    for (uint32_t i = 0; i < w->count; i++) {
        const bnb_member *member = &w->members[i];
        /* The sign will stand for the side, so one that rounding has turned must not be kept. */
        const bool wrong = member->sign * w->multipliers[i] < 0;
        s->tree.saved_rows[first + i] = member->side >> 1;
        s->tree.saved_multipliers[first + i] = wrong ? 0 : w->multipliers[i];
    }
    for (uint32_t i = 0; bnb_has_kinks(s) && i < s->problem.has.kinks; i++) {
        s->tree.saved_kinks[s->tree.level * s->problem.has.kinks + i] = bnb_is_passed(&s->rows[i]);
    }
    bnb_count(s, 20u * w->count + 15u * s->problem.has.kinks);
}

static void restore_kinks(bnb_solver *s, uint32_t level) {
    const bool *saved = s->tree.saved_kinks + level * s->problem.has.kinks;
    bool changed = false;
    for (uint32_t i = 0; i < s->problem.has.kinks; i++) {
        if (saved[i] != bnb_is_passed(&s->rows[i])) {
            bnb_turn_kink(s, i);
            changed = true;
        }
    }
    if (changed) {
        bnb_update_linear(s);
    }
}

/* A second child starts where its parent ended, since its sibling's subtree may have wandered
 * far. Members that both sets share keep their factors, and so do equalities, which must join. */
void bnb_restore_working_set(bnb_solver *s, uint32_t level) {
    bnb_basis *w = &s->basis;
    const uint32_t count = s->tree.saved_count[level];
    const uint16_t *saved = s->tree.saved_rows + level * s->problem.header->dimension;
    const bnb_real *multipliers = s->tree.saved_multipliers + level * s->problem.header->dimension;

    /* The rows' values are stale now, so they can carry the multipliers. */
    s->point++;
    for (uint32_t i = 0; i < count; i++) {
        if (multipliers[i] != 0) {
            s->rows[saved[i]].flags |= BNB_WANTED;
            s->rows[saved[i]].value = multipliers[i];
        }
    }
    for (uint32_t i = w->count; i-- > 0u;) {
        bnb_member *member = &w->members[i];
        bnb_row *row = bnb_row_of(s, member->side);
        if (row->flags & BNB_WANTED) {
            row->flags &= (uint16_t)~BNB_WANTED;
            w->multipliers[i] = row->value;
            member->side = (uint16_t)((member->side & ~1u) | (row->value > 0));
        } else if (bnb_is_equality(row)) {
            w->multipliers[i] = 0;
        } else if (bnb_in_time(s)) {
            bnb_unsettle(w, i);
            bnb_remove(s, i);
        } else {
            return;
        }
    }
    for (uint32_t i = 0; i < count; i++) {
        bnb_row *row = &s->rows[saved[i]];
        if (row->flags & BNB_WANTED) {
            row->flags &= (uint16_t)~BNB_WANTED;
            const uint32_t side = 2u * saved[i] + (row->value > 0);
            if (!bnb_in_time(s)) {
                return;
            }
            if (bnb_project(s, side)) {
                bnb_append(s, side, row->value);
            } else {
                w->dual = -BNB_INFINITY;
            }
        }
    }
    w->settled = false;
    bnb_widen(s);
    bnb_count(s, 80u * count);
    if (bnb_has_kinks(s)) {
        restore_kinks(s, level);
    }
}

BNB_RARE void bnb_refactor(bnb_solver *s) {
    bnb_basis *w = &s->basis;
    const uint32_t count = w->count;
    bnb_clear_basis(w);
    for (uint32_t i = 0; i < count; i++) {
        const uint32_t side = w->members[i].side;
        bnb_row_of(s, side)->flags &= (uint16_t)~BNB_WORKING;
        if (!bnb_in_time(s)) {
            return;
        }
        if (bnb_project(s, side)) {
            bnb_append(s, side, w->multipliers[i]);
        }
    }
    bnb_forget_redundancy(s);
}
