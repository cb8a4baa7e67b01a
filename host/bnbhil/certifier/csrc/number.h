/* Floats that depend on the parameters. Each is a node that records how it was computed, with a
 * range and, if it is affine, its coefficients and a bound on its rounding error. */
#ifndef NUMBER_H
#define NUMBER_H

#include <string.h>

#include "region.h"

/* Half an ulp of float32 as a fraction, with room for the rounding of this code's own float64. */
#define ROUNDOFF (0x1.001p-24)
/* And that of a few steps in float64, where they cancel. */
#define FINE_ROUNDOFF 1e-14
#define UNDERFLOW 0x1p-149
#define MOST_NUMBERS (1u << 21)

/* 32 bits of a register or of memory, and above them what kind of content they are. */
typedef uint64_t word;

typedef enum {
    KNOWN,     /* the same bits at every point of the region */
    VARYING,   /* the index of a number */
    FORGOTTEN, /* differed between merged paths; see merge.c */
    PARTLY,    /* known, but for the bytes or flags in the mask above the kind */
    COMPARED   /* flags from a comparison with a number that varies */
} word_kind;

/* The possible results of a comparison, as a mask. */
enum { LESS = 1, EQUAL = 2, MORE = 4, ANY_ORDER = 7 };

typedef enum {
    GIVEN,
    LINEAR,
    PRODUCT,
    QUOTIENT,
    MAGNITUDE,
    SQUARE_ROOT,
    LARGER,
    SMALLER
} operation;

typedef struct {
    plane value; /* with `error`, only if it is affine */
    double error;
    double low, high;
    uint64_t hash;   /* of its history: equal hashes are equal floats, opposite ones opposite */
    uint64_t root;   /* the hash of the number that it is a positive multiple of */
    float ka, kb, k; /* LINEAR is ka a + kb b + k. QUOTIENT has the divisor's sign in kb */
    uint32_t a, b;
    uint32_t kink; /* if only magnitudes keep it from being affine, the lesson for the first */
    uint8_t operation;
    bool affine, exact, divided;
    bool local;           /* its description holds only on the path that made it */
    uint32_t enclosed_in; /* the `epoch` of `enclosure` */
    const struct fraction *enclosure;
} number;

/* Numbers live in a stack. Ranges and errors hold in `outline`, and so in every part of it. */
typedef struct {
    geometry *geometry;
    const shape *outline;
    uint32_t epoch; /* numbers the outlines */
    number *all;
    uint32_t count, capacity;
    bool failed; /* an overflow, or an operation that cannot be bounded */
    uint8_t *scratch;
    size_t scratch_used, scratch_size;
    double *weights; /* zeros, between calls */
    /* A bit for each number that has a weight, and one for each word of those. */
    uint64_t *pending, pending_words[MOST_NUMBERS / 4096 + 1];
} numbers;

static inline word_kind kind_of(word w) {
    return (word_kind)(w >> 32 & 0xFF);
}

static inline word tagged(word_kind kind, uint32_t extra, uint32_t bits) {
    return (word)(extra << 8 | kind) << 32 | bits;
}

static inline float float_of(word w) {
    float value;
    const uint32_t bits = (uint32_t)w;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static inline word word_of(float value) {
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

static inline number *number_of(const numbers *n, word w) {
    return &n->all[(uint32_t)w];
}

static inline word varying(uint32_t index) {
    return tagged(VARYING, 0, index);
}

static inline bool is_curved(const numbers *n, word w) {
    return kind_of(w) == VARYING && !number_of(n, w)->affine;
}

static inline uint32_t first_kink(const numbers *n, word x, word y) {
    const uint32_t kink = kind_of(x) == VARYING ? number_of(n, x)->kink : 0;
    return kink || kind_of(y) != VARYING ? kink : number_of(n, y)->kink;
}

static inline uint64_t mix(uint64_t h) {
    h = (h ^ h >> 31) * UINT64_C(0x9E3779B97F4A7C15);
    h = (h ^ h >> 29) * UINT64_C(0xD6E8FEB86659FD93);
    return h ^ h >> 32;
}

static inline uint64_t combined(operation op, uint64_t a, uint64_t b) {
    return mix(mix(a + 1) + mix(b + 1) + op);
}

static inline unsigned mirrored(unsigned order) {
    return (order & EQUAL) | (order & LESS) << 2 | (order & MORE) >> 2;
}

/* number.c. Of two operands at least one varies, and the other may be known. */
void numbers_focus(numbers *n, const shape *outline);
word number_parameter(numbers *n, unsigned axis, double middle, double radius);
word number_negate(numbers *n, word x);
/* What x is a multiple of, which may be x itself. */
word number_root(const numbers *n, word x);
word number_add(numbers *n, word x, word y, bool subtract);
word number_multiply(numbers *n, word x, word y);
word number_divide(numbers *n, word x, word y, bool negative_divisor);
word number_magnitude(numbers *n, word x, uint32_t lesson);
/* An affine |x| for an affine x that passes zero by no more than rounding. Otherwise 0. */
word number_magnitude_beside_zero(numbers *n, word x);
word number_square_root(numbers *n, word x);
word number_extreme(numbers *n, word x, word y, bool larger);
/* An affine description of the float with this hash, which holds only on the present path. */
word number_stand_in(numbers *n, const plane *value, double error, uint64_t hash);
uint64_t number_hash(const numbers *n, word w);
/* What the ranges alone allow. */
unsigned number_order(const numbers *n, word x, word y);

/* affine.c keeps numbers affine that are so but for rounding. Each returns 0 if it cannot. */

/* One number for x on one path, and for y on another that is taken only in this shape. */
word affine_either(numbers *n, word x, word y, const shape *where_y, uint64_t hash);
/* The product of a quotient and a multiple of its divisor. It may fail only because the divisor is
 * too near zero in part of the region, and then sets `rest` to a cut that leaves that part out. */
word affine_product(numbers *n, region *where, word x, word y, plane *rest, bool *cuts);

/* outcome.c. The parts of `where` in which x >= y and x <= y are possible, or NULL. If `sharp`,
 * it spends more time to make their overlap narrow. */
void number_outcomes(numbers *n, region *where, word x, word y, bool sharp, region *parts[2]);

#endif
