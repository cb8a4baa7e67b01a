/* The interface that engine.py calls. Points are in the box's coordinates, from -1 to 1. */
#ifndef CERTIFY_H
#define CERTIFY_H

#include <stdbool.h>
#include <stdint.h>

#include "region.h"

/* The chip at the first instruction of bnb_solve. */
typedef struct {
    const uint8_t *flash, *sram;
    uint32_t flash_bytes, code_bytes;
    uint32_t acr;
    uint32_t entry, arguments[4], stack, stack_start;
    /* The solver calls the clock between pieces of work. What it writes to its context is dropped,
     * so it never comes to a heartbeat: each call is charged its part of one instead. */
    uint32_t clock, context, context_bytes, beat_cycles;
    uint32_t pulse;                /* the heartbeat itself, which is passed over */
    uint32_t helper, helper_bytes; /* a function whose calls of the clock do not end a stretch */
    uint32_t values, stamps, row_bytes, rows; /* the rows' cached values */
    uint32_t nodes, iterations;               /* the addresses of the result's counts */
} certify_firmware;

typedef struct {
    int32_t axis; /* or -1 for one that is `middle` throughout */
    double middle, radius;
} certify_parameter;

/* A state whose real solve is known, to be looked for among the regions. */
typedef struct {
    double x[MOST_AXES];
    uint32_t nodes, iterations;
    uint64_t cycles; /* the largest bound of a region that holds it */
    bool matched;    /* one of those has its counts */
    bool undecided;  /* an undecided or unexplored part holds it */
} certify_probe;

typedef struct {
    double low[MOST_AXES], high[MOST_AXES];
    const certify_parameter *parameters;
    certify_probe *probes;
    uint32_t axes, parameter_count, probe_count;
    uint32_t patience;   /* outcomes within rounding that a thin region is followed through */
    double least_volume; /* a smaller region is left unexplored */
    /* A path with outcomes that no point is sure of is left undecided after this many cycles. */
    double plausible_cycles;
    /* In about the time of one instruction each. What is left after that stays unexplored. Another
     * thread may lower this, to stop it. */
    volatile uint64_t effort;
} certify_cell;

enum { CERTIFY_SPOTS = 16 };

typedef struct {
    double x[MOST_AXES];
    double key; /* the largest are kept */
} certify_spot;

typedef enum { CERTIFY_DONE, CERTIFY_STOPPED, CERTIFY_UNSUPPORTED } certify_ending;

typedef struct {
    uint32_t ending, pc;
    uint64_t effort, regions, cycles, nodes, iterations;
    uint64_t unexplored, undecided; /* parts */
    double unexplored_volume, undecided_volume, undecided_low[MOST_AXES], undecided_high[MOST_AXES];
    double slowest_low[MOST_AXES], slowest_high[MOST_AXES]; /* around the region with `cycles` */
    double slowest_centre[MOST_AXES];
    certify_spot corners[CERTIFY_SPOTS];  /* vertices of regions, at random */
    certify_spot doubtful[CERTIFY_SPOTS]; /* centres of undecided parts, by the cycles so far */
} certify_result;

typedef struct explorer explorer;

#pragma GCC visibility push(default)

/* The firmware's memories must outlive it. NULL if out of memory. */
explorer *certify_open(const certify_firmware *firmware);
void certify_close(explorer *e);
void certify_explore(explorer *e, const certify_cell *cell, certify_result *result);

#pragma GCC visibility pop

#endif
