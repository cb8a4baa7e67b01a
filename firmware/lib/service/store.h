/* The one loaded problem. The arena holds its image, its outputs, the solver's workspace, and the
 * parameters if they take several requests. */
#ifndef STORE_H
#define STORE_H

#include "bnb.h"
#include "bnbhil.pb.h"

/* Both regions are aligned to 8 bytes and outlive the store. */
typedef struct {
    uint8_t *arena;
    uint32_t arena_bytes;
    const uint8_t *builtin; /* an image in read-only memory */
    uint32_t builtin_bytes; /* 0 for none */
    bool packed; /* the image; its size is the unpacked one, which the arena has room for */
} store_memory;

typedef enum { STORE_EMPTY, STORE_RECEIVING, STORE_READY } store_state;

typedef struct {
    store_memory memory;
    uint32_t builtin_hash;
    store_state state;
    uint32_t bytes; /* of the image that is ready or being received */
    uint32_t hash;
    uint32_t received;
    uint32_t used; /* bytes of the arena; this and what follows hold only when ready */
    bnb_shape shape;
    bnb_real *outputs;
    bnb_real *parameters; /* NULL if one request holds them all */
    uint32_t gathered;    /* how many of them have come */
    bnb_solver solver;
} store;

/* Loads the built-in image, if there is one and it can be. */
void store_start(store *s, const store_memory *memory);

/* Each returns REASON_NONE, or a reason to refuse with its numbers in `details`. */
wire_Reason store_load(store *s, const wire_Load *load, wire_Refusal *details);
wire_Reason store_append(store *s, const wire_Chunk *chunk, wire_Refusal *details);

#endif
