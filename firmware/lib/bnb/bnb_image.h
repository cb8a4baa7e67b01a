/* The layout of a problem image (docs/image.md). It holds the problem
 *
 *     minimise    |u|^2 / 2 + v'u
 *     subject to  lower <= y <= upper,  y = M u + P theta,  rows of M of length 1 or 0,
 *
 * and switches, each 0 or 1, whose values tighten bounds on y. The paper's binary constraint on
 * row i is the switch with  0 => y_i <= lower_i  and  1 => y_i >= upper_i.
 *
 * With v = 0 this is the paper's least-distance problem. Otherwise it is the same problem with its
 * origin moved by v, from a distant unconstrained minimum to where the solutions are.
 *
 * Format 2 adds costs that do not curve. A kink is a row that may pass its upper limit at a price.
 * A flat coordinate keeps only the part 1 - e of its square in the cost.
 *
 * With BNB_USE_ENUMERATION the switches decide all of u, which is the variables less a constant.
 * The sums are then steps, taken in order. Each of the first `dimension` rows has one, which sets
 * that entry x of u, and adds (y + limit[0])^2 / 2 + limit[1] x to the cost. The steps before it
 * limit y + x. If its side is odd, x is the middle of what they leave, and else the nearest to its
 * own limit. A step on a row after the normals limits y alone.
 *
 * A side is one bound of one row: side 2i is  -y_i <= limit,  side 2i + 1 is  y_i <= limit.
 * A literal is one value of one switch: literal 2j + v holds when switch j has the value v. */
#ifndef BNB_IMAGE_H
#define BNB_IMAGE_H

#include <stdint.h>

#ifdef BNB_DOUBLE
typedef double bnb_real;
#else
typedef float bnb_real;
#endif

#ifdef __GNUC__
#define BNB_INLINE static inline __attribute__((always_inline))
#else
#define BNB_INLINE static inline
#endif

#define BNB_IMAGE_MAGIC 0x49424E42u /* "BNBI" */
#define BNB_IMAGE_VERSION 2u        /* the newest that this solver reads */
#define BNB_BLOCK 4u                /* vectors in u are padded with zeros to a multiple of this */

/* Techniques that change the work, never the optimum. */
#define BNB_USE_PROBING 1u      /* fix the switches that the parameters already decide */
#define BNB_USE_SHORTLIST 2u    /* look at recently violated rows before scanning them all */
#define BNB_USE_LOOKAHEAD 4u    /* bound a relaxation by the distance to a violated row */
#define BNB_USE_SCREENING 8u    /* skip the rows whose limits are farther away than |u| */
#define BNB_USE_GAINS 16u       /* branch where both children raise the cost most */
#define BNB_USE_PENALTIES 32u   /* in float64: measure that rise by a dual step */
#define BNB_USE_ENUMERATION 64u /* format 2: no relaxation, and the rows described above */
#define BNB_USE_ORDER 128u      /* branch on the earliest switch, whatever the distances */
#define BNB_USE_ALL 255u

/* The sections follow in the order of the types below, each at a multiple of 8 bytes. */
typedef struct {
    uint32_t magic;
    uint16_t version;
    uint16_t real_bytes;
    uint32_t bytes;
    uint16_t techniques;
    uint16_t dimension; /* of u */
    uint16_t parameters;
    uint16_t variables;
    uint16_t outputs;
    uint16_t rows;
    uint16_t normals; /* the first rows; the rest have length 0 and depend on theta alone */
    uint16_t switches;
    uint32_t implications;
    uint32_t sums;
    uint32_t terms;
    uint32_t coefficients;
    uint32_t linear; /* the length of v, which starts the coefficients: 0, or all of u padded */
    /* Within the rows' limits, |u + v| < reach[0] + reach[1] sum |theta|. Zeros if unknown. */
    float reach[2];
} bnb_header;

/* Format 2 only. Format 1 has a cost unit of 1, and zeros. */
typedef struct {
    float cost_unit;  /* the user's objective for a cost of 1 */
    float safe[2];    /* rounding breaks no rule while |u| <= safe[0] - safe[1] sum |theta| */
    uint16_t scales;  /* for the first parameters */
    uint16_t squares; /* that are added to the offset */
    uint16_t negative_squares;
    uint16_t prices; /* for the first entries of v */
    uint16_t flats;
    uint16_t kinks; /* the first rows */
    uint16_t finishes;
    uint16_t inverses; /* 0, or `dimension` */
    uint32_t extra; /* in the coefficients: allowances, factors, squares, prices, the inverses' */
} bnb_extension;

typedef struct {
    bnb_real limit[2];
    bnb_real noise;  /* the compiler's own rounding error in this row's limits */
    uint32_t start;  /* in the coefficients: a row of P, then a row of M */
    uint32_t length; /* of the row of M, without the zeros that end it */
} bnb_image_row;

/* An affine function of theta and u. One for each variable, then the part of the objective that u
 * does not change, the offset: in format 1 one to multiply by each parameter, then one to add. */
typedef struct {
    bnb_real constant;
    bnb_real lowest, highest; /* the variable's bounds, which rounding must not carry it past */
    uint32_t start;
    uint16_t length;
    uint16_t source; /* from 1: the switch that the variable is; after those, its finish */
} bnb_form;

typedef uint16_t bnb_output; /* a variable */
typedef uint32_t bnb_span;   /* literal l has the implications from spans[l] to spans[l + 1] */

/* In format 2 the row of M may be followed by weights, which make it from the first rows after the
 * kinks. Those are bounds of single variables, and the last of them is the one that it narrows. */
typedef struct {
    bnb_real limit;
    uint16_t side;
    uint8_t weights;
    uint8_t narrows;
} bnb_implication;

#define BNB_NARROWS 1u      /* when its literal is known to hold */
#define BNB_ALSO_IF_FREE 2u /* for a value 0, where the value 1 narrows the same side */

/* The side is at most the limit plus the slack of every term whose literal does not hold. */
typedef struct {
    bnb_real limit;
    uint32_t side;
    uint32_t end; /* of its terms, which start where the previous sum's end */
} bnb_sum;

typedef struct {
    bnb_real slack;
    uint32_t literal;
} bnb_term;

/* theta = (parameter - centre) factor */
typedef struct {
    bnb_real centre;
    bnb_real factor;
} bnb_scale;

typedef struct {
    bnb_real missing;         /* e */
    bnb_real lowest, highest; /* that the limits allow, for any theta; may be infinite */
    uint32_t coordinate;
} bnb_flat;

/* Each unit of y above the row's upper limit costs `price`, and adds `share` to one variable. */
typedef struct {
    bnb_real price;
    bnb_real share;
} bnb_kink;

/* What a variable needs after its form: these kinks' shares, then the nearest of these levels. */
typedef struct {
    uint16_t first_kink;
    uint16_t kinks;
    uint32_t levels;
    uint32_t start; /* of the levels, in the coefficients */
} bnb_finish;

/* The way back: one entry of u from `count` entries of (theta, the inverses' variables). */
typedef struct {
    bnb_real constant;
    uint16_t first;
    uint16_t count;
    uint16_t variable;
    uint16_t opposite; /* from 1: another variable, to be subtracted times its factor */
} bnb_inverse;

/* The coefficients come last. In format 2, each normal has an allowance: how far a solution may
 * lie beyond its limits, negative if the row has no range and a fraction of |u| is added. Each
 * variable has a factor for the vector of its form, which can then be that of a row. A square
 * is a row over (theta, 1), and a price is what theta adds to one entry of v. */

#endif
