#include "kit.h"

/* More datagrams than this in one instant mean that two parties are caught in a loop. */
#define MAX_BURST 500

struct link faults;

void push_packet(packet **queue, int to, bytes datagram)
{
    while (*queue != NULL) {
        queue = &(*queue)->next;
    }
    *queue = allocate(sizeof **queue);
    **queue = (packet){.to = to, .datagram = view(writable(datagram))};
}

packet pop_packet(packet **queue)
{
    CHECK(*queue != NULL);
    packet first = **queue;
    *queue = first.next;
    return first;
}

/* Takes the first packet, and reports whether it arrives now. A copy of it may arrive after the others. */
static bool transmit(packet **queue, packet *first)
{
    *first = pop_packet(queue);
    bool is_delayed = random_below(100) < faults.reordering;
    if (is_delayed || random_below(100) < faults.duplication) {
        push_packet(queue, first->to, first->datagram);
    }
    return !is_delayed && random_below(100) >= faults.loss;
}

static void carry_one_each_way(void)
{
    packet first;
    if (client.sent != NULL && transmit(&client.sent, &first)) {
        if (first.to == EDGEAUTH_PEER_SERVER && server.object != NULL) {
            server_take(first.datagram);
        } else if (first.to == EDGEAUTH_PEER_ISSUER && !issuer.is_down) {
            push_packet(&server.sent, server.from, issuer_answer(first.datagram));
        }
    }
    if (server.sent != NULL && transmit(&server.sent, &first)) {
        client_take_bytes(first.datagram);
    }
}

/* Time jumps to whenever a party has asked to be polled, so a wait that is too long shows as a failure. */
void run_for(uint64_t milliseconds)
{
    uint64_t end = elapsed + milliseconds;
    for (unsigned burst = 0;; burst++) {
        CHECK(burst < MAX_BURST);
        uint64_t client_due = elapsed + client_poll();
        uint64_t server_due = server.object != NULL ? elapsed + server_poll() : end;
        if (client.sent != NULL || server.sent != NULL) {
            carry_one_each_way();
            continue;
        }
        if (elapsed == end) {
            return;
        }
        uint64_t due = client_due < server_due ? client_due : server_due;
        elapsed = due < end ? due : end;
        burst = 0;
    }
}
