/* The linear term of the cost, and the cost itself where there is one. */
#include "bnb_internal.h"

#if BNB_WITH_LINEAR

/* With a linear term this much longer than u, its rounding exceeds what u is trusted to. */
#ifdef BNB_DOUBLE
#define DISTANT (BNB_ROUNDING / DBL_EPSILON)
#else
#define DISTANT (BNB_ROUNDING / FLT_EPSILON)
#endif
#define MOST_REFINEMENTS 2u
/* So it is with multipliers that are this much longer again, of rows that are nearly dependent. */
#define STRAINED 16

void bnb_form_linear(bnb_solver *s) {
    const bnb_problem *p = &s->problem;
    const uint32_t parameters = p->header->parameters;
    const bnb_real *price = p->coefficients + bnb_prices_start(p);
    bnb_copy(s->linear.stated, p->coefficients, s->basis.stride);
    for (uint32_t j = 0; j < p->has.prices; j++, price += parameters) {
        s->linear.stated[j] += bnb_dot_any(price, s->theta, parameters);
    }
    bnb_count(s, p->has.prices * (20u + 10u * parameters));
    if (bnb_has_flats(s)) {
        bnb_zero(s->linear.centre, s->basis.stride);
    }
    bnb_update_linear(s);
}

/* max(0, y) = y + max(0, -y): the first part joins the linear term, and the limit changes sides. */
void bnb_turn_kink(bnb_solver *s, uint32_t index) {
    bnb_row *row = &s->rows[index];
    const bnb_real limit = s->problem.rows[index].limit[1];
    const bool passed = !bnb_is_passed(row);
    row->limit[0] = passed ? -limit : BNB_INFINITY;
    row->limit[1] = passed ? BNB_INFINITY : limit;
}

/* Sums v afresh, so that a high price leaves no rounding behind when it goes. */
void bnb_update_linear(bnb_solver *s) {
    const bnb_problem *p = &s->problem;
    bnb_linear *linear = &s->linear;
    const uint32_t stride = s->basis.stride;
    if (!bnb_in_time(s)) {
        return;
    }
    bnb_copy(linear->slope, linear->stated, stride);
    linear->constant = 0;
    for (uint32_t i = 0; BNB_WITH_KINKS && i < p->has.kinks; i++) {
        const bnb_row *row = &s->rows[i];
        if (bnb_is_passed(row)) {
            bnb_axpy(linear->slope, p->kinks[i].price, bnb_normal(s, row), row->length);
            linear->constant += p->kinks[i].price * (row->shift - p->rows[i].limit[1]);
            bnb_count(s, 30u + 7u * row->length);
        }
    }
    bnb_copy(linear->v, linear->slope, stride);
    for (uint32_t i = 0; BNB_WITH_FLATS && i < p->has.flats; i++) {
        const uint32_t j = p->flats[i].coordinate;
        linear->v[j] -= p->flats[i].missing * linear->centre[j];
    }
    linear->length = bnb_sqrt(bnb_dot(linear->v, linear->v, stride));
    linear->present = linear->length > 0 || linear->constant != 0 || p->has.flats > 0u;
    bnb_unsettle(&s->basis, 0);
    bnb_forget_redundancy(s);
    bnb_count(s, 150u + 9u * stride + 15u * p->has.kinks + 20u * p->has.flats);
}

/* Passes the kink of a member that is about to leave. v moves along its row, which u cannot, so
 * only z changes. A high price would leave its rounding there, so then all is computed again. */
void bnb_pass_member(bnb_solver *s, uint32_t index) {
    bnb_basis *w = &s->basis;
    const bnb_member *member = &w->members[index];
    const bnb_real price = s->problem.kinks[member->side >> 1].price, *l = bnb_l_row(w, index);
    const uint32_t summed = w->summed;
    bnb_turn_kink(s, member->side >> 1);
    bnb_update_linear(s);
    if (index < summed && price < s->norm) {
        for (uint32_t j = 0; j <= index; j++) {
            w->z[j] += member->sign * price * w->members[j].pivot * (j < index ? l[j] : 1);
        }
        w->solved = w->summed = summed;
        bnb_count(s, 20u * index);
    }
}

/* Leaves in `curved` the part of u whose square the cost has. The proximal term leaves the true
 * gradient off by e (u - centre). By convexity, the cost can fall no more than that times the way
 * to the end of each coordinate's range, which is returned. */
static bnb_real measure_flats(bnb_solver *s, bnb_real *curved) {
    const bnb_flat *flat = s->problem.flats;
    bnb_real fall = 0, proximal = 0;
    bnb_copy(curved, s->u, s->basis.stride);
    for (const bnb_flat *end = flat + s->problem.has.flats; flat != end; flat++) {
        const bnb_real u = s->u[flat->coordinate], away = u - s->linear.centre[flat->coordinate];
        const bnb_real slope = flat->missing * away;
        curved[flat->coordinate] = u - flat->missing * u;
        proximal += slope * away;
        if (slope != 0) {
            fall += slope * ((slope > 0 ? flat->highest : flat->lowest) - u);
        }
    }
    s->linear.proximal = proximal / 2;
    bnb_count(s, 55u * s->problem.has.flats);
    return fall;
}

/* Finds u and its cost, and returns a bound on the node. Refinement leaves the error of a distant
 * minimum only along the working rows' surface, where it barely changes the cost. */
bnb_real bnb_measure(bnb_solver *s) {
    const uint32_t length = s->basis.stride;
    if (!(s->norm < BNB_LARGEST)) {
        return -BNB_INFINITY;
    }
    bnb_sum_members(s);
    const bnb_basis *w = &s->basis;
    const bnb_real pull =
        s->linear.length +
        bnb_sqrt(bnb_dot_any(w->multipliers, w->multipliers, w->count)) / STRAINED;
    uint32_t refinements = 0;
    bnb_real squared;
    do {
        squared = bnb_dot(s->u, s->u, length);
        s->norm = bnb_sqrt(squared);
    } while (pull > DISTANT * s->norm && refinements++ < MOST_REFINEMENTS && bnb_refine(s, false));
    bnb_real fall = 0;
    if (bnb_has_flats(s)) {
        bnb_real *curved = s->linear.centre + length;
        fall = measure_flats(s, curved);
        squared = bnb_dot(s->u, curved, length);
        fall += bnb_linear_error(s) * s->norm;
    }
    const bnb_estimate product = bnb_rounded_dot(s->u, s->linear.slope, length);
    s->cost = squared / 2 + product.value + s->linear.constant;
    s->cost_error = product.error + BNB_ROUNDING * bnb_abs(s->linear.constant);
    bnb_count(s, 200u + 14u * length + 6u * w->count);
    return s->cost - fall;
}

#endif
