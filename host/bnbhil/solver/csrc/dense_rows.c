/* States the problem for the solver: a row for each binary, each bounded variable and each row of A
 * that has a bound. Every field that is not named here stays zero. */
#include <string.h>

#include "bnb_internal.h"
#include "dense.h"

#define BINARY_NOISE 1e-6 /* the most that a binary's value may be blurred by */
#define GROUP 4u          /* rows of A that are multiplied together */

typedef struct {
    double lower, upper;
} interval;

typedef struct {
    const dense_problem *problem;
    const dense_rules *rules;
    const dense_change *change;
    bnb_header *header;
    bnb_image_row *rows;
    bnb_form *forms;
    bnb_span *spans;
    bnb_implication *implications;
    double *coefficients;
    uint32_t switches, last_binary;
    uint32_t row;  /* the next one to write */
    uint32_t used; /* of the coefficients */
} writer;

static interval limits_of(const dense_rules *r, const double *lower, const double *upper,
                          uint32_t i) {
    const interval limits = {!lower || lower[i] <= -r->no_bound ? -HUGE_VAL : lower[i],
                             !upper || upper[i] >= r->no_bound ? HUGE_VAL : upper[i]};
    return limits;
}

static bool is_valid(const dense_rules *r, interval limits) {
    return limits.lower <= limits.upper && limits.lower < r->no_bound &&
           limits.upper > -r->no_bound;
}

static bool is_bounded(interval limits) {
    return limits.lower != -HUGE_VAL || limits.upper != HUGE_VAL;
}

static size_t whole_lines(size_t bytes) {
    return (bytes + DENSE_LINE - 1u) / DENSE_LINE * DENSE_LINE;
}

/* Takes zeroed memory from `base`, which is NULL to count the bytes alone. */
static void *take(uint8_t *base, size_t *used, size_t bytes) {
    uint8_t *start = base ? memset(base + *used, 0, bytes) : NULL;
    *used += whole_lines(bytes);
    return start;
}

static size_t lay_out(writer *w, uint8_t *base) {
    const size_t n = w->problem->n, m = w->problem->m;
    size_t used = 0;
    w->header = take(base, &used, sizeof *w->header);
    w->rows = take(base, &used, (n + m) * sizeof *w->rows);
    w->forms = take(base, &used, (n + 1u) * sizeof *w->forms);
    w->spans = take(base, &used, (2u * n + 1u) * sizeof *w->spans);
    w->implications = take(base, &used, 2u * n * sizeof *w->implications);
    w->coefficients = take(base, &used, 0);
    /* v, two vectors for each variable, one for each row, and room for a group and its scratch. */
    const size_t vectors = 1u + 2u * n + m + GROUP + 1u;
    return used + whole_lines(vectors * dense_padded(w->problem->n) * sizeof(double)) +
           2u * DENSE_LINE;
}

size_t dense_rows_bytes(const dense_problem *problem) {
    writer counter = {.problem = problem};
    return lay_out(&counter, NULL);
}

static void skip_to_line(writer *w) {
    for (; (uintptr_t)(w->coefficients + w->used) % DENSE_LINE != 0u; w->used++) {
        w->coefficients[w->used] = 0;
    }
}

/* Limits on vector . u. The vector has this norm, and may lie in the free coefficients. */
static void add_row(writer *w, const double *vector, uint32_t length, double norm,
                    interval limits) {
    const double scale = 1 / norm;
    double *normal = w->coefficients + w->used;
    for (uint32_t j = 0; j < length; j += LANES) {
        AT(normal + j) = scale * AT(vector + j);
    }
    bnb_image_row *row = &w->rows[w->row++];
    row->limit[0] = -limits.lower * scale;
    row->limit[1] = limits.upper * scale;
    row->noise = w->rules->cancelled * w->change->distance;
    row->start = w->used;
    row->length = length;
    w->used += length;
}

static void add_bound(writer *w, uint32_t j, interval limits) {
    const dense_change *c = w->change;
    add_row(w, c->W + j * c->stride, dense_padded(j + 1u), c->reach[j], limits);
}

static void add_switch(writer *w, uint32_t j) {
    const uint32_t side = 2u * w->row, index = w->switches++;
    add_bound(w, j, (interval){0, 1});
    w->forms[j].source = (uint16_t)(index + 1u);
    w->last_binary = j;
    for (uint32_t value = 0; value < 2u; value++) {
        const uint32_t literal = 2u * index + value;
        w->implications[literal] = (bnb_implication){.limit = -w->rows[side / 2u].limit[value],
                                                     .side = (uint16_t)(side + 1u - value)};
        w->spans[literal + 1u] = literal + 1u;
    }
}

static bool add_variables(writer *w) {
    const dense_problem *p = w->problem;
    const dense_change *c = w->change;
    for (uint32_t j = 0; j < p->n; j++) {
        const interval limits = limits_of(w->rules, p->lb, p->ub, j);
        if (p->is_binary[j]) {
            if (!(limits.lower <= 0 && limits.upper >= 1) ||
                w->rules->cancelled * c->distance * c->reach[j] > BINARY_NOISE) {
                return false;
            }
            add_switch(w, j);
            continue;
        }
        if (!is_valid(w->rules, limits)) {
            return false;
        }
        if (is_bounded(limits)) {
            add_bound(w, j, limits);
        }
        const uint32_t length = dense_padded(j + 1u);
        w->forms[j] = (bnb_form){.lowest = limits.lower,
                                 .highest = limits.upper,
                                 .start = w->used,
                                 .length = (uint16_t)length};
        memcpy(w->coefficients + w->used, c->W + j * c->stride, length * sizeof(double));
        w->used += length;
    }
    w->forms[p->n].constant = p->constant;
    return true;
}

/* product = rows W. Each piece of W is loaded once for the whole group. */
static void multiply(const double *const rows[GROUP], const dense_change *c, uint32_t n,
                     double *product) {
    for (uint32_t column = 0; column < c->stride; column += LANES) {
        lanes s0 = {0}, s1 = {0}, s2 = {0}, s3 = {0};
        for (uint32_t j = column; j < n; j++) {
            const lanes piece = AT(c->W + j * c->stride + column);
            s0 += rows[0][j] * piece;
            s1 += rows[1][j] * piece;
            s2 += rows[2][j] * piece;
            s3 += rows[3][j] * piece;
        }
        AT(product + column) = s0;
        AT(product + column + c->stride) = s1;
        AT(product + column + 2u * c->stride) = s2;
        AT(product + column + 3u * c->stride) = s3;
    }
}

/* Whether some binary outweighs the row's continuous part, as a big-M does. */
static bool needs_logic(const writer *w, const double *a, const double *image, double norm,
                        double *rest) {
    const dense_change *c = w->change;
    double heaviest = 0, together = 0;
    for (uint32_t j = 0; j <= w->last_binary; j++) {
        const double weight = w->problem->is_binary[j] ? fabs(a[j]) * c->reach[j] : 0;
        heaviest = bnb_max(heaviest, weight);
        together += weight;
    }
    if (heaviest <= w->rules->big_m * (norm - together)) {
        return false;
    }
    memcpy(rest, image, c->stride * sizeof(double));
    for (uint32_t j = 0; j <= w->last_binary; j++) {
        if (w->problem->is_binary[j]) {
            bnb_axpy(rest, -a[j], c->W + j * c->stride, dense_padded(j + 1u));
        }
    }
    return heaviest * heaviest > w->rules->big_m * w->rules->big_m * bnb_dot(rest, rest, c->stride);
}

static bool add_constraint(writer *w, uint32_t i, const double *image, double *scratch) {
    const dense_problem *p = w->problem;
    const dense_change *c = w->change;
    const interval limits = limits_of(w->rules, p->lower, p->upper, i);
    const double norm = sqrt(bnb_dot(image, image, c->stride));
    if (!(is_valid(w->rules, limits) && norm > 1 / BNB_LARGEST && norm < BNB_LARGEST) ||
        needs_logic(w, p->A + (size_t)i * p->n, image, norm, scratch)) {
        return false;
    }
    if (is_bounded(limits)) {
        uint32_t length = c->stride;
        while (image[length - 1u] == 0) {
            length--;
        }
        add_row(w, image, dense_padded(length), norm, limits);
    }
    return true;
}

static bool add_constraints(call_request *request, writer *w) {
    const dense_problem *p = w->problem;
    const uint32_t stride = w->change->stride;
    skip_to_line(w);
    for (uint32_t first = 0; first < p->m; first += GROUP) {
        if (!call_goes_on(request, GROUP * p->n * p->n)) {
            return false;
        }
        const double *rows[GROUP];
        for (uint32_t k = 0; k < GROUP; k++) {
            rows[k] = p->A + (size_t)(first + k < p->m ? first + k : first) * p->n;
        }
        double *product = w->coefficients + w->used;
        multiply(rows, w->change, p->n, product);
        for (uint32_t k = 0; k < GROUP && first + k < p->m; k++) {
            if (!add_constraint(w, first + k, product + k * stride, product + GROUP * stride)) {
                return false;
            }
        }
    }
    return true;
}

/* A row or a form at the unconstrained minimum, u = -v. */
static double at_minimum(const writer *w, uint32_t start, uint32_t length) {
    return -bnb_dot(w->coefficients + start, w->change->v, length);
}

/* Whether some limit lies a fair fraction of the way from the unconstrained minimum to x = 0. */
static bool minimum_is_far(const writer *w) {
    const double far = w->rules->far * w->change->distance;
    for (const bnb_image_row *row = w->rows; far > 0 && row != w->rows + w->row; row++) {
        const double value = at_minimum(w, row->start, row->length);
        if (value > row->limit[1] + far || -value > row->limit[0] + far) {
            return true;
        }
    }
    return false;
}

/* Measures u from the unconstrained minimum, as the paper does. */
static void move_origin(writer *w) {
    for (bnb_image_row *row = w->rows; row != w->rows + w->row; row++) {
        const double shift = at_minimum(w, row->start, row->length);
        row->limit[0] += shift;
        row->limit[1] -= shift;
    }
    for (uint32_t i = 0; i < 2u * w->switches; i++) {
        const uint32_t side = w->implications[i].side;
        w->implications[i].limit = -w->rows[side / 2u].limit[~side & 1u];
    }
    for (bnb_form *form = w->forms; form != w->forms + w->problem->n; form++) {
        form->constant = at_minimum(w, form->start, form->length);
    }
    w->forms[w->problem->n].constant -= w->change->distance * w->change->distance / 2;
}

bool dense_rows(call_request *request, const dense_problem *problem, const dense_rules *rules,
                const dense_change *change, void *memory, bnb_problem *stated) {
    writer w = {.problem = problem, .rules = rules, .change = change, .used = change->stride};
    lay_out(&w, memory);
    memcpy(w.coefficients, change->v, change->stride * sizeof(double));
    skip_to_line(&w);
    if (!add_variables(&w) || !add_constraints(request, &w)) {
        return false;
    }
    const bool keeps_origin = minimum_is_far(&w);
    if (!keeps_origin) {
        move_origin(&w);
    }
    *w.header = (bnb_header){
        .techniques = BNB_USE_SHORTLIST | BNB_USE_LOOKAHEAD | BNB_USE_GAINS | BNB_USE_PENALTIES,
        .dimension = (uint16_t)problem->n,
        .variables = (uint16_t)problem->n,
        .rows = (uint16_t)w.row,
        .normals = (uint16_t)w.row,
        .switches = (uint16_t)w.switches,
        .implications = 2u * w.switches,
        .coefficients = w.used,
        .linear = keeps_origin ? change->stride : 0u,
    };
    *stated = (bnb_problem){
        .header = w.header,
        .has = {.cost_unit = 1},
        .rows = w.rows,
        .forms = w.forms,
        .spans = w.spans,
        .implications = w.implications,
        .coefficients = w.coefficients,
    };
    return true;
}
