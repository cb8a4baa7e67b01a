/* Runs the service on the board. */
#include <string.h>

#include "board.h"
#include "port.h"
#include "service.h"
#include "stm32f411.h"
#include "unpack.h"

static service server;
static clock_rates rates;
static uint32_t probe_cycles;
static bool counter_runs;
static uint32_t enables_at_start; /* not every emulator keeps both bits */

int main(void) {
    rates = clock_start();
    probe_cycles = clock_probe();
    counter_runs = DWT_CYCCNT != 0;
    watchdog_start();
    uart_start(rates.apb1_hz);
    store_memory memory = {arena_start, bytes_between(arena_start, arena_end), problem_start,
                           bytes_between(problem_start, problem_end), false};
    const uint16_t *start = (const void *)problem_start;
    if (memory.builtin_bytes > 0u && start[0] == UNPACK_MARK) {
        memory.builtin = (const uint8_t *)&start[2];
        memory.builtin_bytes = start[1];
        memory.packed = true;
    }
    service_start(&server, &memory, NULL);
    for (;;) {
        service_receive(&server, uart_read());
    }
}

void port_write(void *port, const uint8_t *bytes, size_t size) {
    (void)port;
    uart_write(bytes, size);
}

void port_identify(void *port, wire_Hello *hello) {
    (void)port;
    memcpy(hello->build.bytes, build_id, sizeof hello->build.bytes);
    hello->clock_hz = rates.core_hz;
    hello->baud = BOARD_BAUD;
    hello->fast_baud = BOARD_FAST_BAUD;
    hello->cpuid = SCB_CPUID;
    hello->idcode = DBGMCU_IDCODE;
    hello->probe_cycles = probe_cycles;
    /* QEMU has neither of these, and faults on a read of the UID. */
    if (hello->idcode != 0 || counter_runs) {
        memcpy(hello->uid.bytes, (const void *)UID_BASE, sizeof hello->uid.bytes);
    }
    fault_report(hello);
}

void port_memory(void *port, wire_Memory *memory) {
    (void)port;
    memory->stack_bytes = stack_high_water();
    memory->static_bytes = bytes_between(stack_end, arena_start);
    memory->flash_bytes = bytes_between(flash_start, flash_end);
}

uint32_t port_cycles(void *port) {
    (void)port;
    return DWT_CYCCNT;
}

bool port_has_counter(void *port) {
    (void)port;
    return counter_runs;
}

void port_begin_solve(void *port) {
    (void)port;
    uart_pause();
    watchdog_feed();
    enables_at_start = counter_start();
    /* Cold caches are the worst case, and make the count independent of what ran before. */
    clock_flush_caches();
}

void port_end_solve(void *port) {
    (void)port;
    uart_resume();
}

bool port_counter_ran(void *port) {
    (void)port;
    return counter_enables() == enables_at_start;
}

uint32_t port_time_kernel(void *port, uint32_t index) {
    port_begin_solve(port);
    uint32_t cycles = kernel_cycles(index);
    port_end_solve(port);
    return cycles;
}

void port_speed_up(void *port) {
    (void)port;
    uart_speed_up();
}

void port_pulse(void *port) {
    (void)port;
    watchdog_feed();
    if (uart_pulse()) {
        restart();
    }
}

void port_restart(void *port) {
    (void)port;
    restart();
}
