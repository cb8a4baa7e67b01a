/* The firmware's own machine code, run for a whole region of parameters at once. */
#ifndef PATH_H
#define PATH_H

#include "certify.h"
#include "number.h"
#include "thumb.h"

#define FLASH_START 0x08000000u
#define SRAM_START 0x20000000u
/* The return address of the solve. */
#define THE_END 0x0FFFFFFEu

enum { BLOCK_WORDS = 16, SRAM_BLOCKS = 2048, UNWRITTEN = 0xFFFF, MOST_CALLS = 24, MOST_FACTS = 32 };
enum { LESSONS = 1 << 24 };

/* Where paths wait for each other: an address at a depth of calls. See flow.c. */
typedef struct meeting {
    uint32_t pc[2], depth[2];
    const struct meeting *outer; /* at which they stop too */
} meeting;

/* What comparing the numbers with these hashes has shown. */
typedef struct {
    uint64_t left, right;
    unsigned order;
} fact;

typedef struct path {
    struct path *next;
    region *region;
    word registers[REGISTERS];
    uint32_t pc;
    uint8_t it;    /* ITSTATE */
    uint8_t order; /* what the flags may stand for if they are COMPARED; 0 until it is asked */
    uint32_t depth, returns[MOST_CALLS];
    uint64_t cycles;    /* up to the straight run of instructions in hand */
    uint32_t run_start; /* and of that run, a 1 and then whether each conditional one ran */
    uint64_t run_mask;
    unsigned fact_count;
    fact facts[MOST_FACTS];
    uint64_t tried_in;   /* names the last group of paths that it failed to merge with */
    size_t regions_used; /* the heights of the stacks when it was put aside */
    uint32_t numbers_used;
    uint32_t blocks; /* of `memory`; the rest of SRAM is as at the start */
    word memory[];
} path;

typedef struct {
    uint64_t mask;
    uint32_t start, end, cycles;
} timed_run;

typedef struct {
    instruction instruction;
    uint32_t meets[2]; /* 0 until they are asked for */
    bool is_meeting;
    timed_run run; /* the last that branched here */
} site;

typedef struct {
    certify_firmware firmware;
    numbers *numbers;
    site *sites;                                    /* one for each halfword of code */
    uint16_t slot[SRAM_BLOCKS], block[SRAM_BLOCKS]; /* between SRAM and a path's memory */
    uint32_t blocks;
    struct timer *timer;
    /* A bit for each hash of a place at which a guess has failed. Bit 0 is always set. */
    uint8_t lessons[LESSONS / 8];
    word misused;       /* the content that stopped a path */
    unsigned condition; /* the orders in which a path's open condition holds */
    plane cut;
    bool may_cut;
} program;

typedef enum {
    GOES_ON,
    AT_MEETING,
    AT_CLOCK, /* it has called the solver's clock */
    AT_END,
    AT_TEST,    /* a condition is open */
    AT_CUT,     /* it can go on cheaply only where `cut` holds */
    AT_KINK,    /* it needs the sign of the number in `misused` */
    MISUSED,    /* it needs the bits of a word that is not KNOWN */
    UNBOUNDED,  /* its numbers or its memory are out of bounds */
    UNSUPPORTED /* an instruction */
} event;

static inline bool has_learnt(const program *p, uint32_t lesson) {
    return p->lessons[lesson / 8] >> lesson % 8 & 1;
}

/* execute.c */
bool path_has_arrived(const path *t, const meeting *m);
/* It runs at least one instruction before it can be at a meeting. */
event path_run(program *p, path *t, const meeting *until);
word path_read(const program *p, const path *t, uint32_t address);
word *path_word(program *p, path *t, uint32_t address);
void path_extend(const program *p, path *t);
site *site_at(const program *p, uint32_t pc);

/* floats.c */
event float_operate(program *p, path *t, const instruction *i);
event float_read_flags(program *p, path *t);
unsigned path_order(const numbers *n, const path *t, word x, word y);
void path_learn(const numbers *n, path *t, word x, word y, unsigned order);

/* timing.c. `branches` says that the instruction at `end` ran too, and jumped. */
struct timer *timer_open(void);
void path_end_run(program *p, path *t, uint32_t end, bool branches);
uint32_t flash_read_cycles(const program *p);

/* flow.c */
void meeting_after(const program *p, const path *t, meeting *m);

#endif
