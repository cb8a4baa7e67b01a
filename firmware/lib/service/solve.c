#include "solve.h"

#include <string.h>

#include "port.h"

/* 50 ms at 84 MHz. */
#define PULSE_CYCLES 4200000u

/* The cycles that are reported but that the solver cannot allow for: the call and the return, and
 * one check of the clock with a pulse in it, all from a cold cache. */
#define OVERHEAD_CYCLES 400u

/* Enough for the solver to see that it has no time, and say so. */
#define LEAST_BUDGET 1000u

typedef struct {
    void *port;
    uint32_t checks_per_pulse;
    uint32_t countdown;
    uint32_t start;
    uint32_t elapsed;
    uint32_t wraps;
} stopwatch;

static void lap(stopwatch *w, uint32_t now) {
    uint32_t elapsed = now - w->start;
    w->wraps += elapsed < w->elapsed;
    w->elapsed = elapsed;
}

__attribute__((noinline)) static uint32_t pulse(stopwatch *w) {
    w->countdown = w->checks_per_pulse;
    port_pulse(w->port);
    lap(w, port_cycles(w->port));
    return port_cycles(w->port);
}

/* The solver's clock. Pulses go by the count of checks, so they also come where no counter runs,
 * and fall on the same checks in every run. */
static uint32_t watch(void *context) {
    stopwatch *w = context;
    return --w->countdown == 0 ? pulse(w) : port_cycles(w->port);
}

wire_Reason solve_check(const store *problem, const wire_Solve *request, wire_Refusal *details,
                        void *port) {
    if (problem->state != STORE_READY || request->problem_hash != problem->hash) {
        return wire_Reason_REASON_WRONG_PROBLEM;
    }
    uint32_t due = problem->shape.parameters - request->offset;
    uint32_t most = pb_arraysize(wire_Solve, parameters);
    if ((request->offset != 0 && request->offset != problem->gathered) ||
        request->parameters_count != (due < most ? due : most) ||
        !(request->abs_gap >= 0.0f && request->rel_gap >= 0.0f)) {
        return wire_Reason_REASON_BAD_REQUEST;
    }
    if (request->cycle_budget == 0) {
        return wire_Reason_REASON_NONE;
    }
    if (!port_has_counter(port)) {
        return wire_Reason_REASON_NO_COUNTER;
    }
    if (request->cycle_budget < LEAST_BUDGET) {
        details->needed = LEAST_BUDGET;
        details->available = request->cycle_budget;
        return wire_Reason_REASON_SMALL_BUDGET;
    }
    return wire_Reason_REASON_NONE;
}

const bnb_real *solve_gather(store *problem, const wire_Solve *request) {
    if (problem->parameters == NULL) {
        return request->parameters;
    }
    memcpy(problem->parameters + request->offset, request->parameters,
           request->parameters_count * sizeof(bnb_real));
    uint32_t end = request->offset + request->parameters_count;
    problem->gathered = end < problem->shape.parameters ? end : 0;
    return problem->gathered == 0 ? problem->parameters : NULL;
}

void solve_run(store *problem, const bnb_real *parameters, const wire_Solve *request,
               wire_Result *result, void *port) {
    uint32_t stretch = bnb_reserve(&problem->solver) | 1u;
    uint32_t checks = stretch < PULSE_CYCLES ? PULSE_CYCLES / stretch : 1u;
    stopwatch w = {.port = port, .checks_per_pulse = checks, .countdown = checks};
    const bnb_settings settings = {
        .node_limit = request->node_limit,
        .iteration_limit = request->iteration_limit,
        .abs_gap = request->abs_gap,
        .rel_gap = request->rel_gap,
        .budget = request->cycle_budget == 0 ? 0 : request->cycle_budget - OVERHEAD_CYCLES,
        .clock = watch,
        .context = &w,
    };
    bnb_result solved;

    port_begin_solve(port);
    w.start = port_cycles(port);
    bnb_solve(&problem->solver, parameters, &settings, problem->outputs, &solved);
    lap(&w, port_cycles(port));
    port_end_solve(port);

    result->status = solved.status;
    result->has_solution = solved.has_solution;
    result->objective = solved.objective;
    result->bound = solved.bound;
    result->nodes = solved.nodes;
    result->iterations = solved.iterations;
    result->work = solved.work;
    result->cycles = w.elapsed;
    result->cycles_high = w.wraps;
}

void solve_values(const store *problem, uint32_t offset, uint32_t end, wire_Result *result) {
    uint32_t outputs = problem->shape.outputs;
    pb_size_t count = 0;
    for (uint32_t i = offset; i < end && count < pb_arraysize(wire_Result, values); i++) {
        result->values[count++] =
            i < outputs ? problem->outputs[i] : bnb_variable(&problem->solver, i - outputs);
    }
    result->values_count = count;
}
