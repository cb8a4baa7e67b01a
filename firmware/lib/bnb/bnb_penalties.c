/* What one dual step would add to the cost of each child of a binary constraint. It takes a
 * projection, and gives far better bounds than the distances alone. */
#include "bnb_internal.h"

#if BNB_WITH_PENALTIES

/* Limits the step along a dependent row, whose violation may be amplified rounding. */
#define LEAST_PIVOT (1000 * BNB_EPSILON + (bnb_real)1e-6)

/* Raises the gains of two violations of one row, and returns the product of their roots. As the
 * row's multiplier grows to t, the dual cost rises by t (distance - t pivot / 2). That holds until
 * a member's multiplier reaches zero. */
bnb_real bnb_penalize(bnb_solver *s, const bnb_violation v[2], bnb_real gain[2]) {
    if (bnb_project(s, v[0].side)) {
        bnb_express(s);
    }
    bnb_basis *w = &s->basis;
    const bnb_real pivot = w->pivot + LEAST_PIVOT;
    bnb_real sign = 1;
    for (uint32_t value = 0; value < 2u; value++) {
        const bnb_real distance = bnb_distance(s, v[value]), wanted = -bnb_signed(v[value].side, 1);
        for (uint32_t i = 0; wanted != sign && i < w->count; i++) {
            w->step[i] = -w->step[i];
        }
        sign = wanted;
        bnb_real t = distance / pivot;
        bnb_ratio_test(s, 0, &t);
        gain[value] = bnb_max(gain[value], t * (distance - t * pivot / 2) / BNB_CLEARLY);
    }
    return bnb_sqrt(gain[0] * gain[1]);
}

#endif
