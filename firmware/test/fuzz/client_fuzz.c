/* A client with an observation and a POST, whose peers answer as the input says. Besides the sanitizers, the kit checks
 * that the client does not spin, sends well-formed datagrams, delivers blocks in order, and uses no nonce twice. */
#include "fuzz.h"

#define MAX_STEPS 16

enum {
    DATAGRAM,
    UNPROTECTED,
    PLAINTEXT,
    NOTIFICATION,
    HONEST,
    WAIT,
    TOGGLE,
    KINDS
};

static probe *lamp;
static probe *post;
static unsigned posts;
static outgoing registration;
static packet last_request;

static message state(void)
{
    return with_number(reply_with(CONTENT, text("sixteen bytes...")), OBSERVE, 0);
}

static void take_sent(void)
{
    client_poll();
    while (client.sent != NULL) {
        packet sent = pop_packet(&client.sent);
        if (decode(sent.datagram).type == CON) {
            last_request = sent;
        }
    }
}

static void set_up(void)
{
    client.config.block_size = 256;
    client_start();
    lamp = observe("/lamp");
    registration = next_request();
    respond(registration, state());
    post = new_probe(EDGEAUTH_POST, "/log");
    post->request.payload = random_bytes(300);
    queue(post);
    posts = 1;
    take_sent();
}

void add_seeds(void)
{
    set_up();
    bytes honest = step_of(HONEST, ABSENT);
    message refusal = reply_with(UNAUTHORIZED, cbor("{39: h'01'}"));
    message first = with_number(with_option(state(), ETAG, text("a")), BLOCK2, BLOCK(0, MORE, 0));
    message last = with_number(with_option(reply_with(CONTENT, text("z")), ETAG, text("a")), BLOCK2, BLOCK(1, 0, 0));
    bytes proceed =
        step_of(PLAINTEXT, plaintext_of(with_number(reply_with(CONTINUE, ABSENT), BLOCK1, BLOCK(0, MORE, 4))));
    bytes response = cbor("{1: h'01', 2: 60, 8: {4: {0: h'01', 2: h'%s'}}}", hex(issuer.last_token.secret));
    add_seed(JOIN(proceed, step_of(PLAINTEXT, plaintext_of(reply_with(CHANGED, ABSENT))),
                  step_of(NOTIFICATION, plaintext_of(first)), step_of(PLAINTEXT, plaintext_of(last))));
    add_seed(JOIN(step_of(UNPROTECTED, plaintext_of(refusal)), honest, honest, step_of(TOGGLE, ABSENT)));
    add_seed(JOIN(step_of(PLAINTEXT, plaintext_of(with_option(refusal, ECHO, text("echo")))),
                  step_of(PLAINTEXT, plaintext_of(refusal)),
                  step_of(PLAINTEXT, plaintext_of(reply_with(CREATED, response))),
                  step_of(UNPROTECTED, plaintext_of(reply_with(CREATED, cbor("{42: h'01', 44: h'02'}"))))));
    add_seed(JOIN(step_of(DATAGRAM, encode(notification_for(registration, 1, state()))), step_of(WAIT, unhex("310000")),
                  honest, honest, honest, honest));
}

/* If the input has chosen the token or the receipt, the keys are wrong, and the client drops the response. */
static void answer_with(bytes plaintext)
{
    message request = decode(last_request.datagram);
    outgoing sent = {.outer = request, .partial_iv = oscore_option_of(request).partial_iv};
    sent.keys = last_request.to == EDGEAUTH_PEER_ISSUER ? issuer_session(request) : client.keys;
    if (request.code == EDGEAUTH_FETCH) {
        registration = sent;
    }
    message outer = in_answer_to(request, request);
    client_take(protect_response(&sent.keys, outer, plaintext, sent.partial_iv, NO_PARTIAL_IV));
}

static void answer_honestly(void)
{
    message request = decode(last_request.datagram);
    if (last_request.to == EDGEAUTH_PEER_ISSUER) {
        client_take_bytes(issuer_answer(last_request.datagram));
    } else if (option_of(request, OSCORE).data != NULL) {
        answer_with(plaintext_of(request.code == EDGEAUTH_FETCH ? state() : reply_with(CHANGED, ABSENT)));
    } else if (equal(cbor_lookup(request.payload, 1), issuer.last_token.encoded)) {
        client_take(in_answer_to(request, receipt_for((outgoing){.outer = request})));
    }
}

/* Cancels a request, or queues it if it has ended. */
static void toggle(probe *chosen)
{
    if (edgeauth_client_cancel(client.object, &chosen->request) != EDGEAUTH_SUCCESS) {
        queue(chosen);
        posts += chosen == post;
    }
}

static void run_step(step next)
{
    uint8_t variant = next.kind / KINDS;
    bytes request = last_request.datagram;
    message header = {.type = variant & 1, .token = registration.outer.token};
    switch (next.kind % KINDS) {
    case DATAGRAM:
        client_take_bytes(next.data);
        break;
    case UNPROTECTED: /* It gets the ID and the token of the request. */
        client_take_bytes(JOIN(big_endian(0x64U ^ (variant & 3U) << 4, 1), slice(next.data, 0, 1), slice(request, 2, 6),
                               slice(next.data, 1, SIZE_MAX)));
        break;
    case PLAINTEXT:
        answer_with(next.data);
        break;
    case NOTIFICATION:
        client_take(protect_response(&registration.keys, header, next.data, registration.partial_iv, variant >> 1));
        break;
    case HONEST:
        answer_honestly();
        break;
    case WAIT:
        elapsed += number_of(slice(next.data, 0, 3));
        break;
    default:
        toggle((variant & 1) != 0 ? lamp : post);
    }
}

void run_input(bytes input)
{
    set_up();
    step next;
    for (int count = 0; count < MAX_STEPS && next_step(&input, &next); count++) {
        run_step(next);
        take_sent();
        CHECK(post->results <= posts);
    }
}
