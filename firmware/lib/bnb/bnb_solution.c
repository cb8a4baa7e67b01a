/* Step 15 of Algorithm 3: from u back to the user's variables, objective and rules. */
#include "bnb_internal.h"

/* What a row without a range may be broken by, as a fraction of |u|. */
#define UNRANGED (1000 * BNB_EPSILON + (bnb_real)1e-7)

static bnb_real evaluate(const bnb_solver *s, const bnb_form *form, const bnb_real *u,
                         bnb_real factor) {
    const uint32_t p = s->problem.header->parameters;
    const bnb_real *weights = s->problem.coefficients + form->start;
    return form->constant +
           factor * (bnb_dot_any(weights, s->theta, p) + bnb_dot(weights + p, u, form->length));
}

static bnb_real finish(const bnb_solver *s, const bnb_finish *f, const bnb_real *u, bnb_real x) {
    const bnb_problem *p = &s->problem;
    for (uint32_t i = f->first_kink; BNB_WITH_KINKS && i < f->first_kink + f->kinks; i++) {
        const bnb_real y = s->rows[i].shift + bnb_row_dot(s, &s->rows[i], u);
        x += p->kinks[i].share * bnb_max(y - p->rows[i].limit[1], 0);
    }
    const bnb_real *level = p->coefficients + f->start;
    bnb_real nearest = f->levels > 0u ? *level : x;
    for (const bnb_real *end = level + f->levels; level != end; level++) {
        nearest = bnb_abs(*level - x) < bnb_abs(nearest - x) ? *level : nearest;
    }
    return nearest;
}

BNB_INLINE bnb_real factor_of(const bnb_problem *p, uint32_t index) {
    return p->coefficients[p->has.extra + p->header->normals + index];
}

static bnb_real variable(const bnb_solver *s, uint32_t index, const bnb_real *u,
                         const int8_t *switches) {
    const bnb_form *form = &s->problem.forms[index];
    const uint32_t source = form->source, count = s->problem.header->switches;
    if (source > 0u && source <= count) {
        return (bnb_real)switches[source - 1u];
    }
    const bnb_problem *p = &s->problem;
    bnb_real x = evaluate(s, form, u, bnb_is_format_1(p->header) ? 1 : factor_of(p, index));
    if (BNB_WITH_FINISHES && source > 0u) {
        x = finish(s, &s->problem.finishes[source - count - 1u], u, x);
    }
    return bnb_min(bnb_max(x, form->lowest), form->highest);
}

bnb_real bnb_variable(const bnb_solver *solver, uint32_t index) {
    return variable(solver, index, solver->best.u, solver->best.switches);
}

/* A sum of squares keeps its accuracy where a state is near its reference. */
bnb_real bnb_objective_offset(bnb_solver *s) {
    const bnb_problem *p = &s->problem;
    const uint32_t count = p->header->parameters;
    const bnb_form *form = p->forms + p->header->variables;
    bnb_real offset = 0;
    for (uint32_t j = 0; bnb_is_format_1(p->header) && j < count; j++) {
        offset += s->theta[j] * evaluate(s, form++, s->u, 1);
    }
    const bnb_real *square = p->coefficients + bnb_squares_start(p);
    for (uint32_t i = 0; i < (uint32_t)p->has.squares + p->has.negative_squares; i++) {
        const bnb_real root = bnb_dot_any(square, s->theta, count) + square[count];
        offset += i < p->has.squares ? root * root : -root * root;
        square += count + 1u;
    }
    return offset + evaluate(s, form, s->u, 1);
}

/* Whether u lies within every row's allowance. */
static bool within_allowances(bnb_solver *s) {
    const bnb_problem *p = &s->problem;
    const bnb_real *allowances = p->coefficients + p->has.extra;
    for (uint32_t i = bnb_kinks(s); i < p->header->normals; i++) {
        bnb_row *row = &s->rows[i];
        const bnb_real y = bnb_value(s, row);
        const bnb_real allowed =
            allowances[i] < 0 ? UNRANGED * s->norm - allowances[i] : allowances[i];
        if (!(bnb_max(y - row->limit[1], -y - row->limit[0]) <= allowed + row->error)) {
            return false;
        }
    }
    bnb_count(s, 45u * p->header->normals);
    return true;
}

/* Whether the variables that u and the trial would return, as they are rounded, keep the limits as
 * they were stated, whatever the repairs made of them. It overwrites the node's limits. */
bool bnb_keeps_rules(bnb_solver *s) {
    const bnb_problem *p = &s->problem;
    const uint32_t parameters = p->header->parameters, n = p->has.inverses;
    const bool repaired = s->any_redundant || s->tolerance_factor > 1;
    if (n == 0u || (s->norm <= s->safe && !repaired) || !bnb_in_time(s)) {
        return true;
    }
    for (uint32_t j = 0; j < n; j++) {
        const bnb_inverse *it = &p->inverses[j];
        bnb_real x = variable(s, it->variable, s->u, s->tree.trial);
        if (BNB_WITH_PAIRS && it->opposite > 0u) {
            const uint32_t other = it->opposite - 1u;
            x -= factor_of(p, other) * variable(s, other, s->u, s->tree.trial);
        }
        s->theta[parameters + j] = x;
    }
    bnb_real *const solved = s->u;
    s->u = bnb_q_row(&s->basis, s->basis.width);
    bnb_zero(s->u, s->basis.stride);
    const bnb_real *weights = p->coefficients + bnb_prices_start(p) + p->has.prices * parameters;
    for (uint32_t j = 0; j < n; weights += p->inverses[j++].count) {
        const bnb_inverse *it = &p->inverses[j];
        s->u[j] = it->constant + bnb_dot_any(weights, s->theta + it->first, it->count);
    }
    bnb_count(s, n * (170u + 12u * parameters + 6u * n));
    s->point++;
    bnb_impose_trial(s);
    const bool kept = !bnb_in_time(s) || within_allowances(s);
    s->u = solved;
    s->point++;
    return kept;
}
