/* Step 1 of Algorithm 3: what the parameters make of the rows. */
#include "bnb_internal.h"

/* The magnitudes of the terms set the rounding error. */
bnb_estimate bnb_rounded_dot(const bnb_real *a, const bnb_real *b, uint32_t count) {
    bnb_real value = 0, magnitude = 0;
    const bnb_real *const end = a + count;
    for (; end - a >= 4; a += 4, b += 4) {
        const bnb_real a0 = a[0], a1 = a[1], a2 = a[2], a3 = a[3];
        const bnb_real b0 = b[0], b1 = b[1], b2 = b[2], b3 = b[3];
        const bnb_real t0 = a0 * b0, t1 = a1 * b1, t2 = a2 * b2, t3 = a3 * b3;
        value += (t0 + t1) + (t2 + t3);
        magnitude += (bnb_abs(t0) + bnb_abs(t1)) + (bnb_abs(t2) + bnb_abs(t3));
    }
    while (a != end) {
        const bnb_real term = *a++ * *b++;
        value += term;
        magnitude += bnb_abs(term);
    }
    const bnb_estimate sum = {value, BNB_ROUNDING * magnitude};
    return sum;
}

/* False if the parameters are unusable. */
bool bnb_form_rows(bnb_solver *s, const bnb_real *parameters) {
    const uint32_t p = s->problem.header->parameters;
    const uint32_t m = s->problem.header->rows;
    bnb_real total = 0;
    for (uint32_t j = 0; j < p; j++) {
        s->theta[j] = parameters[j];
        if (j < s->problem.has.scales) {
            s->theta[j] =
                (parameters[j] - s->problem.scales[j].centre) * s->problem.scales[j].factor;
        }
        total += bnb_abs(s->theta[j]);
    }
    const float *reach = s->problem.header->reach;
    s->farthest = reach[0] > 0 ? (bnb_real)reach[0] + (bnb_real)reach[1] * total : BNB_INFINITY;
    s->safe = (bnb_real)s->problem.has.safe[0] - (bnb_real)s->problem.has.safe[1] * total;
    const bnb_real *theta = s->theta;
    const bnb_real *coefficients = s->problem.coefficients;
    const bnb_image_row *source = s->problem.rows;
    for (bnb_row *row = s->rows, *end = row + m; row != end; row++, source++) {
        const bnb_estimate shift = bnb_rounded_dot(coefficients + source->start, theta, p);
        total += shift.error * (1 / BNB_ROUNDING);
        row->shift = shift.value;
        row->error = shift.error / 4 + source->noise + BNB_TINY;
        row->limit[0] = source->limit[0];
        row->limit[1] = source->limit[1];
        row->stamp = 0;
        row->flags = BNB_QUIET;
    }
    s->point = 1;
    s->listed = 0;
    s->any_redundant = false;

    bnb_count(s, m * (45u + 13u * p));
    return total < BNB_LARGEST;
}
