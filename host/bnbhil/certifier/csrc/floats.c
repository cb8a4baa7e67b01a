/* The FPU's instructions, and what a path knows about the numbers that it has compared. */
#include <math.h>

#include "path.h"

unsigned path_order(const numbers *n, const path *t, word x, word y) {
    unsigned order = number_order(n, x, y);
    if (!(order & (order - 1))) {
        return order;
    }
    const uint64_t hx = number_hash(n, x), hy = number_hash(n, y);
    const uint64_t rx = kind_of(x) == VARYING && !hy ? number_of(n, x)->root : hx;
    const uint64_t ry = kind_of(y) == VARYING && !hx ? number_of(n, y)->root : hy;
    for (const fact *f = t->facts; f != t->facts + t->fact_count; f++) {
        /* A multiple has its root's sign, unless it underflows. */
        const unsigned weakly = rx != hx || ry != hy ? EQUAL : 0;
        for (unsigned rooted = 0; rooted <= weakly; rooted += EQUAL) {
            const uint64_t left = rooted ? rx : hx, right = rooted ? ry : hy;
            if ((f->left == left && f->right == right) ||
                (f->left == -right && f->right == -left)) {
                order &= f->order | rooted;
            } else if ((f->left == right && f->right == left) ||
                       (f->left == -left && f->right == -right)) {
                order &= mirrored(f->order) | rooted;
            }
        }
    }
    if (hx && hy && order & LESS && order & MORE) {
        const unsigned sx = path_order(n, t, x, word_of(0)), sy = path_order(n, t, y, word_of(0));
        order &= !(sx & LESS) && !(sy & MORE)   ? MORE | EQUAL
                 : !(sx & MORE) && !(sy & LESS) ? LESS | EQUAL
                                                : ANY_ORDER;
    }
    /* Facts that contradict each other leave no state on this path, so any answer will do. */
    return order ? order : EQUAL;
}

void path_learn(const numbers *n, path *t, word x, word y, unsigned order) {
    if (t->fact_count == MOST_FACTS) {
        t->fact_count -= MOST_FACTS / 4;
        memmove(t->facts, t->facts + MOST_FACTS / 4, t->fact_count * sizeof(fact));
    }
    t->facts[t->fact_count++] = (fact){number_hash(n, x), number_hash(n, y), order};
}

static bool is_infinite(word w) {
    return kind_of(w) == KNOWN && isinf(float_of(w));
}

static word negative(numbers *n, word x) {
    return kind_of(x) == KNOWN ? x ^ 0x80000000u : number_negate(n, x);
}

static word sum(numbers *n, word x, word y, bool subtract) {
    if ((x | y) >> 32) {
        return number_add(n, x, y, subtract);
    }
    return word_of(subtract ? float_of(x) - float_of(y) : float_of(x) + float_of(y));
}

/* False if the path does not know it. */
static bool sign_of(numbers *n, const path *t, word x) {
    const unsigned order = path_order(n, t, x, word_of(0));
    n->failed |= order != LESS && order != MORE;
    return order == LESS;
}

static word product(numbers *n, const path *t, word x, word y) {
    if (!((x | y) >> 32)) {
        return word_of(float_of(x) * float_of(y));
    }
    if (is_infinite(x) || is_infinite(y)) {
        const word infinity = is_infinite(x) ? x : y;
        return sign_of(n, t, is_infinite(x) ? y : x) ? negative(n, infinity) : infinity;
    }
    return number_multiply(n, x, y);
}

static word quotient(numbers *n, const path *t, word x, word y) {
    if ((x | y) >> 32) {
        n->failed |= is_infinite(x);
        return number_divide(n, x, y, sign_of(n, t, y));
    }
    /* A product with zero does not keep track of the sign that this would show. */
    n->failed |= float_of(y) == 0 && n->geometry->axes > 0;
    return word_of(float_of(x) / float_of(y));
}

static word converted(unsigned how, word x) {
    const float value = float_of(x);
    if (how <= FROM_SIGNED) {
        return word_of(how == FROM_SIGNED ? (float)(int32_t)(uint32_t)x : (float)(uint32_t)x);
    }
    const double whole = isnan(value) ? 0 : (double)value;
    return how == TO_SIGNED ? (uint32_t)(int32_t)greater(INT32_MIN, lesser(whole, INT32_MAX))
                            : (uint32_t)greater(0, lesser(whole, UINT32_MAX));
}

/* Most magnitudes only set a tolerance, and are left open. One that gets into a product or a
 * quotient would leave no later test affine, so its place is learnt, and splits the region. */
static event magnitude(program *p, path *t, word x, word *result) {
    numbers *n = p->numbers;
    const uint32_t caller = t->depth ? t->returns[t->depth - 1] : 0;
    const uint32_t lesson = (uint32_t)(mix(mix(t->pc) + caller) % LESSONS);
    if (!number_of(n, x)->affine || !has_learnt(p, lesson)) {
        *result = number_magnitude(n, x, lesson);
        return GOES_ON;
    }
    const unsigned order = path_order(n, t, x, word_of(0));
    if (order & LESS && order & MORE) {
        const word size = number_magnitude_beside_zero(n, x);
        if (size) {
            *result = size;
            return GOES_ON;
        }
        /* One split by the root's sign serves all its multiples, and leaves them no slivers. */
        p->misused = number_root(n, x);
        return AT_KINK;
    }
    *result = order & LESS ? number_negate(n, x) : x;
    return GOES_ON;
}

event float_operate(program *p, path *t, const instruction *i) {
    numbers *n = p->numbers;
    word *d = &t->registers[i->d];
    const word x = t->registers[i->n], y = t->registers[i->m], addend = i->how < VMUL ? *d : 0;
    if ((x | y | addend) >> 33 || (i->how >= FROM_UNSIGNED && y >> 32)) {
        p->misused = x >> 33 ? x : addend >> 33 ? addend : y;
        return MISUSED;
    }
    const uint32_t before = n->count;
    if ((i->how <= VNMUL || i->how == VDIV) && (x & y) >> 32 && first_kink(n, x, y)) {
        p->misused = tagged(FORGOTTEN, 0, first_kink(n, x, y));
        return MISUSED;
    }
    word both = 0;
    if (i->how <= VNMUL && (x & y) >> 32) {
        bool cuts = false;
        both = affine_product(n, t->region, x, y, &p->cut, &cuts);
        if (cuts && p->may_cut) {
            return AT_CUT;
        }
    }
    both = both || i->how > VNMUL ? both : product(n, t, x, y);
    switch (i->how) {
    case VMLA:
    case VMLS:
        *d = sum(n, addend, both, i->how == VMLS);
        break;
    case VNMLS:
        *d = sum(n, both, addend, true);
        break;
    case VNMLA:
        *d = sum(n, negative(n, addend), both, true);
        break;
    case VMUL:
        *d = both;
        break;
    case VNMUL:
        *d = negative(n, both);
        break;
    case VADD:
    case VSUB:
        *d = sum(n, x, y, i->how == VSUB);
        break;
    case VDIV:
        *d = quotient(n, t, x, y);
        break;
    case VABS:
        if (kind_of(y) == KNOWN) {
            *d = y & 0x7FFFFFFFu;
        } else if (magnitude(p, t, y, d) == AT_KINK) {
            return AT_KINK;
        }
        break;
    case VNEG:
        *d = negative(n, y);
        break;
    case VSQRT:
        *d = kind_of(y) == KNOWN ? word_of(sqrtf(float_of(y))) : number_square_root(n, y);
        break;
    default:
        *d = converted(i->how, y);
    }
    n->geometry->effort += 4 * (n->count - before);
    return n->failed ? UNBOUNDED : GOES_ON;
}

event float_read_flags(program *p, path *t) {
    word *r = t->registers;
    const word x = r[R_FPU_LEFT], y = r[R_FPU_RIGHT];
    if ((x | y) >> 33) {
        p->misused = x >> 33 ? x : y;
        return MISUSED;
    }
    /* A number that varies is finite, so against one that is not, zero can stand for it. */
    const float a = x >> 32 ? 0 : float_of(x), b = y >> 32 ? 0 : float_of(y);
    const bool open = (x | y) >> 32 && isfinite(a) && isfinite(b);
    r[R_FLAGS] = open ? tagged(COMPARED, 0, 0) : a < b ? 8u : a == b ? 6u : a > b ? 2u : 3u;
    r[R_LEFT] = x;
    r[R_RIGHT] = y;
    t->order = 0;
    return GOES_ON;
}
