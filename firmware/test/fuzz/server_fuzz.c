/* A server with a client that may read and not write. Besides the sanitizers, the kit checks that every datagram from
 * the server is well-formed and within the amplification limit, and that no nonce is used twice. */
#include "fuzz.h"

#define MAX_STEPS 12

enum {
    DATAGRAM,
    PLAINTEXT,
    UPLOADED_CLAIMS,
    UPDATED_CLAIMS,
    REPLY,
    CHANGE,
    WAIT,
    LIST,
    KINDS
};

static caller reader;
static message last_sent;

static void set_up(void)
{
    server_start();
    reader = log_in(mint("9: 'read'"));
    last_sent = (message){0};
}

void add_seeds(void)
{
    set_up();
    message get = request_for(EDGEAUTH_GET, "lamp");
    bytes registration = step_of(PLAINTEXT, plaintext_of(with_number(get, OBSERVE, 0)));
    bytes change = step_of(CHANGE, random_bytes(140));
    bytes claims = valid_claims(&reader.access);
    bytes request = step_of(DATAGRAM, encode(protect(&reader, get)));
    add_seed(JOIN(request, request, step_of(DATAGRAM, encode(upload_of(mint("").encoded, "")))));
    add_seed(JOIN(registration, change, step_of(WAIT, unhex("0c00")), step_of(REPLY, unhex("00")), change));
    add_seed(JOIN(change, step_of(PLAINTEXT, plaintext_of(with_number(get, BLOCK2, BLOCK(1, 0, 2))))));
    add_seed(JOIN(registration, step_of(LIST, list_with(1, reader.access.encoded, 0)), request));
    add_seed(JOIN(step_of(UPLOADED_CLAIMS, claims), step_of(WAIT, unhex("400000"))));
    bytes update = cbor_change(claims, format("8: {3: h'%s'}", hex(reader.access.key_id)));
    add_seed(
        JOIN(step_of(UPDATED_CLAIMS, update), step_of(PLAINTEXT, plaintext_of(request_for(EDGEAUTH_PUT, "lamp")))));
}

static void send_protected(bytes plaintext, uint8_t variant)
{
    message outer = {.type = variant & 1, .id = (uint16_t)reader.next_partial_iv, .token = shortest(variant >> 1 & 3)};
    server_take(encode(protect_request(&reader.keys, outer, plaintext, reader.next_partial_iv++)));
}

static void run_step(step next)
{
    uint8_t variant = next.kind / KINDS;
    switch (next.kind % KINDS) {
    case DATAGRAM:
        server_take(next.data);
        break;
    case PLAINTEXT:
        send_protected(next.data, variant);
        break;
    case UPLOADED_CLAIMS:
        server_take(encode(upload_of(encrypt_claims(next.data, "", ""), "")));
        break;
    case UPDATED_CLAIMS:
        send_protected(plaintext_of(upload_of(encrypt_claims(next.data, "", ""), "")), variant);
        break;
    case REPLY:
        server_take(encode((message){.type = ACK + (variant & 1), .id = last_sent.id}));
        break;
    case CHANGE:
        server.reply.payload = next.data;
        CHECK_OK(edgeauth_server_notify(server.object, "/lamp"));
        break;
    case WAIT:
        elapsed += number_of(slice(next.data, 0, 3));
        break;
    default:
        (void)edgeauth_server_revoke(server.object, tick(),
                                     &(edgeauth_response){.code = CONTENT, .payload = next.data, .offset = variant});
    }
}

void run_input(bytes input)
{
    set_up();
    bool has_updated = false;
    step next;
    for (int count = 0; count < MAX_STEPS && next_step(&input, &next); count++) {
        run_step(next);
        server_poll();
        while (server.sent != NULL) {
            last_sent = server_next();
        }
        has_updated = has_updated || next.kind % KINDS == UPDATED_CLAIMS;
        CHECK(server.writes == 0 || has_updated);
    }
}
