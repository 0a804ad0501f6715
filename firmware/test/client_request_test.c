/* The client's queue and its message layer, against a server that the test plays. */
#include "kit/kit.h"

static message content(void)
{
    return reply_with(CONTENT, text("on"));
}

static void check_result(const probe *ended, edgeauth_status want)
{
    CHECK_INT(ended->results, 1);
    CHECK_INT(ended->status, want);
    CHECK(client_is_silent());
}

static void check_reply(uint8_t type, uint16_t id)
{
    CHECK_BYTES(pop_packet(&client.sent).datagram, encode((message){.type = type, .id = id}));
}

TEST(a_client_checks_its_settings)
{
    client_start();
    edgeauth_client_config faulty[8];
    for (size_t i = 0; i < COUNT(faulty); i++) {
        faulty[i] = client.config;
    }
    faulty[0].credentials = NULL;
    faulty[1].credentials = &(edgeauth_credentials){.handle = text("a")};
    faulty[2].credentials = &(edgeauth_credentials){.psk = text("a")};
    faulty[3].send = NULL;
    faulty[4].send_buffer.data = NULL;
    faulty[5].block_size = 8;
    faulty[6].block_size = 100;
    faulty[7].block_size = 2048;
    for (size_t i = 0; i < COUNT(faulty); i++) {
        CHECK_INT(edgeauth_client_init(client.object, &faulty[i], 0), EDGEAUTH_ERR_ARGUMENT);
    }
}

TEST(a_client_checks_each_request)
{
    client_start();
    edgeauth_request *valid = &new_probe(EDGEAUTH_GET, "/lamp")->request;
    edgeauth_request faulty[] = {*valid, *valid, *valid, *valid, *valid, *valid, *valid, *valid, *valid};
    faulty[0].method = 0;
    faulty[1].method = 8;
    faulty[2].path = NULL;
    faulty[3].path = "lamp";
    faulty[4].path = "/%@0";
    faulty[5].path = "/%0";
    faulty[6].on_response = NULL;
    faulty[7].observe = faulty[8].observe = true;
    faulty[7].method = EDGEAUTH_PUT;
    faulty[8].payload = text("on");
    for (size_t i = 0; i < COUNT(faulty); i++) {
        CHECK_INT(edgeauth_client_request(client.object, &faulty[i]), EDGEAUTH_ERR_ARGUMENT);
    }
    CHECK_INT(edgeauth_client_request(client.object, &new_probe(EDGEAUTH_GET, "/%0g")->request), EDGEAUTH_ERR_ARGUMENT);
    valid->payload.length = (1 << 24) + 1;
    CHECK_INT(edgeauth_client_request(client.object, valid), EDGEAUTH_ERR_TOO_LARGE);
    valid->payload.length = 0;
    spy.failing_call = spy.calls + 1;
    CHECK_INT(edgeauth_client_request(client.object, valid), EDGEAUTH_ERR_CRYPTO);
    CHECK_INT(edgeauth_client_cancel(client.object, valid), EDGEAUTH_ERR_ARGUMENT);
    CHECK_OK(edgeauth_client_request(client.object, valid));
    CHECK_INT(edgeauth_client_request(client.object, valid), EDGEAUTH_ERR_ARGUMENT);
}

TEST(paths_become_options)
{
    const char *segment = format("%0269d", 0);
    const char *const cases[][2] = {
        {"/", ""},
        {"/?a", "d102 61"},
        {"/a//b/", "b161 00 0162 00"},
        {"/a%2Fb?c&d/", "b3612f62 4163 02642f"},
        {format("/%s", segment), format("be0000 %s", hex(text(segment)))},
    };
    client_start();
    for (size_t i = 0; i < COUNT(cases); i++) {
        start(EDGEAUTH_GET, cases[i][0]);
        outgoing request = next_request();
        CHECK_BYTES(plaintext_of(request.inner), unhex(format("01 %s", cases[i][1])));
        CHECK(option_of(request.outer, URI_PATH).data == NULL);
        respond(request, content());
    }
}

TEST(a_request_is_sent_five_times_and_then_times_out)
{
    client_start();
    probe *post = start(EDGEAUTH_POST, "/lamp");
    outgoing first = next_request();
    uint32_t timeout = client_poll();
    CHECK(timeout >= 2000 && timeout <= 3000);
    for (unsigned i = 0; i < 4; i++) {
        elapsed += (timeout << i) - 1;
        CHECK(client_is_silent());
        elapsed += 1 + i; /* A poll may be late. */
        CHECK_BYTES(client_next().datagram, first.datagram);
    }
    elapsed += timeout << 4;
    client_poll();
    check_result(post, EDGEAUTH_ERR_TIMEOUT);

    start(EDGEAUTH_GET, "/lamp"); /* The server may have restarted, so the client sets up a new context. */
    next_request();
    CHECK(client.uploads == 2 && issuer.tokens == 1);
}

TEST(a_separate_response_is_acknowledged_each_time_and_delivered_once)
{
    client_start();
    probe *get = start(EDGEAUTH_GET, "/lamp");
    outgoing request = next_request();
    CHECK_OK(client_take((message){.type = ACK, .id = request.outer.id}));
    elapsed += 80 * SECOND;
    CHECK(client_is_silent());
    message response = notification_for(request, NO_PARTIAL_IV, content());
    CHECK_OK(client_take(response));
    check_reply(ACK, response.id);
    CHECK_INT(client_take(response), EDGEAUTH_ERR_UNEXPECTED);
    check_reply(ACK, response.id);
    check_result(get, EDGEAUTH_SUCCESS);
}

TEST(repeated_acks_do_not_extend_the_wait_for_a_separate_response)
{
    client_start();
    probe *get = start(EDGEAUTH_GET, "/lamp");
    message ack = {.type = ACK, .id = next_request().outer.id};
    for (int i = 0; i < 2; i++) {
        CHECK_OK(client_take(ack));
        elapsed += 45 * SECOND;
    }
    client_poll();
    check_result(get, EDGEAUTH_ERR_TIMEOUT);
}

TEST(a_reset_ends_a_request)
{
    client_start();
    probe *get = start(EDGEAUTH_GET, "/lamp");
    message reset = {.type = RST, .id = next_request().outer.id};
    CHECK_OK(client_take(reset));
    CHECK_INT(client_take(reset), EDGEAUTH_ERR_UNEXPECTED);
    check_result(get, EDGEAUTH_ERR_INTERRUPTED);
}

static message with_oscore_option(message outer, const char *value)
{
    outer.options = NULL;
    return with_option(outer, OSCORE, unhex(value));
}

TEST(a_response_that_is_not_the_authentic_one_is_dropped)
{
    client_start();
    start(EDGEAUTH_GET, "/lamp");
    outgoing earlier = next_request();
    respond(earlier, content());
    probe *get = start(EDGEAUTH_GET, "/lamp");
    outgoing request = next_request();
    message valid = response_to(request, content());
    message other_id = valid;
    other_id.id++;
    message other_token = valid;
    other_token.token = flip_bit(valid.token, 0);
    message no_response = valid;
    no_response.code = EDGEAUTH_GET;
    const struct {
        message datagram;
        edgeauth_status want;
    } cases[] = {
        {other_id, EDGEAUTH_ERR_UNEXPECTED},
        {other_token, EDGEAUTH_ERR_UNEXPECTED},
        {no_response, EDGEAUTH_ERR_UNEXPECTED},
        {in_answer_to(request.outer, content()), EDGEAUTH_ERR_DECRYPTION},
        {with_payload(valid, flip_bit(valid.payload, 0)), EDGEAUTH_ERR_DECRYPTION},
        {with_payload(valid, response_to(earlier, content()).payload), EDGEAUTH_ERR_DECRYPTION},
        {with_payload(valid, request.outer.payload), EDGEAUTH_ERR_DECRYPTION},
        {with_oscore_option(valid, "80"), EDGEAUTH_ERR_MALFORMED},
        {with_oscore_option(valid, "00 00"), EDGEAUTH_ERR_MALFORMED},
        {with_oscore_option(valid, "06 010203040506"), EDGEAUTH_ERR_MALFORMED},
        {response_to(request, with_number(content(), 2049, 0)), EDGEAUTH_ERR_UNSUPPORTED},
        {response_to(request, with_number(content(), OBSERVE, 0)), EDGEAUTH_ERR_UNSUPPORTED},
        {protect_response(&request.keys, valid, unhex("45 ff"), request.partial_iv, 1), EDGEAUTH_ERR_MALFORMED},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        case_name = format("%zu", i);
        CHECK_INT(client_take(cases[i].datagram), cases[i].want);
        CHECK(get->results == 0 && client.sent == NULL);
    }
    CHECK_OK(client_take(valid));
    check_result(get, EDGEAUTH_SUCCESS);
}

TEST(a_client_resets_what_it_cannot_use)
{
    client_start();
    CHECK_INT(client_take_bytes(unhex("40 45 0000")), EDGEAUTH_ERR_UNEXPECTED);
    check_reply(RST, 0);
    CHECK_INT(client_take_bytes(unhex("40 45 1234 ff")), EDGEAUTH_ERR_MALFORMED);
    check_reply(RST, 0x1234);
    CHECK_INT(client_take_bytes(unhex("60 45 1234 ff")), EDGEAUTH_ERR_MALFORMED);
    CHECK_INT(edgeauth_client_receive(client.object, tick(), EDGEAUTH_PEER_ISSUER, (edgeauth_buffer){0}),
              EDGEAUTH_ERR_MALFORMED);
    CHECK(client.sent == NULL);
}

/* An attacker can let a request through, drop the response, and forge the refusal. */
TEST(after_an_unprotected_refusal_only_an_idempotent_request_is_repeated)
{
    client_start();
    for (int method = EDGEAUTH_GET; method <= EDGEAUTH_IPATCH; method++) {
        probe *each = start((uint8_t)method, "/lamp");
        respond_unprotected(next_request(), reply_with(method % 2 == 0 ? UNAUTHORIZED : BAD_REQUEST, ABSENT));
        if (method == EDGEAUTH_POST || method == EDGEAUTH_PATCH) {
            check_result(each, EDGEAUTH_ERR_INTERRUPTED);
            continue;
        }
        respond(next_request(), content());
        check_result(each, EDGEAUTH_SUCCESS);
    }
    CHECK(client.uploads == 8 && issuer.tokens == 1);
}

TEST(another_unprotected_error_is_never_a_success)
{
    client_start();
    probe *get = start(EDGEAUTH_GET, "/lamp");
    respond_unprotected(next_request(), reply_with(UNAVAILABLE, ABSENT));
    check_result(get, EDGEAUTH_ERR_SERVER_REFUSED);
    CHECK_INT(get->code, UNAVAILABLE);
}

TEST(an_echo_challenge_repeats_a_post_once)
{
    client_start();
    probe *post = start(EDGEAUTH_POST, "/lamp");
    bytes echo = random_bytes(40);
    respond(next_request(), with_option(reply_with(UNAUTHORIZED, ABSENT), ECHO, echo));
    outgoing again = client_next();
    CHECK_BYTES(option_of(again.inner, ECHO), echo);
    respond(again, reply_with(CHANGED, ABSENT));
    check_result(post, EDGEAUTH_SUCCESS);
    start(EDGEAUTH_GET, "/lamp");
    CHECK(option_of(client_next().inner, ECHO).data == NULL);
}

TEST(an_echo_value_goes_back_only_where_it_came_from)
{
    client_start();
    message with_echo = with_option(content(), ECHO, text("echo"));
    start(EDGEAUTH_GET, "/lamp");
    respond(next_request(), with_echo);
    probe *list = new_probe(EDGEAUTH_GET, "/revoke/trl");
    list->request.to_issuer = true;
    queue(list);
    outgoing request = client_next();
    CHECK(option_of(request.inner, ECHO).data == NULL);
    respond(request, content());

    start(EDGEAUTH_GET, "/lamp");
    request = client_next();
    CHECK_BYTES(option_of(request.inner, ECHO), text("echo"));
    respond(request, with_echo);
    elapsed += LIFETIME * SECOND;
    start(EDGEAUTH_GET, "/lamp");
    CHECK(option_of(next_request().inner, ECHO).data == NULL); /* It has another context. */
}

TEST(endless_refusals_end_a_request)
{
    const message refusal = reply_with(UNAUTHORIZED, ABSENT);
    const message refusals[] = {
        refusal,
        with_option(refusal, ECHO, text("echo")),
        with_option(refusal, ECHO, text("")),
        with_option(refusal, ECHO, random_bytes(41)),
    };
    client_start();
    for (size_t i = 0; i < COUNT(refusals); i++) {
        probe *post = start(EDGEAUTH_POST, "/lamp");
        for (int count = 0; post->results == 0; count++) {
            CHECK(count < 7);
            respond(next_request(), refusals[i]);
        }
        check_result(post, EDGEAUTH_ERR_SERVER_REFUSED);
    }
}

static void queue_again(probe *self, const edgeauth_response *response)
{
    (void)response;
    self->then = NULL;
    queue(self);
}

TEST(requests_go_one_at_a_time_and_a_callback_can_queue_its_own_again)
{
    static const char *const order[] = {"a", "b", "a"};
    client_start();
    probe *first = start(EDGEAUTH_GET, "/a");
    first->then = queue_again;
    start(EDGEAUTH_GET, "/b");
    for (size_t i = 0; i < COUNT(order); i++) {
        outgoing request = next_request();
        CHECK_BYTES(option_of(request.inner, URI_PATH), text(order[i]));
        CHECK(client_is_silent());
        respond(request, content());
    }
    CHECK(first->results == 2 && client_is_silent());
}

TEST(a_request_can_be_cancelled_at_every_step)
{
    for (int steps = 0; steps <= 3; steps++) { /* The challenge, the token, the upload and the request. */
        kit_reset();
        server_start();
        client_start();
        probe *cancelled = start(EDGEAUTH_GET, "/fan");
        probe *next = start(EDGEAUTH_GET, "/lamp");
        bytes answer = ABSENT;
        for (int step = 0; step <= steps; step++) {
            client_take_bytes(answer);
            client_poll();
            packet sent = pop_packet(&client.sent);
            answer = sent.to == EDGEAUTH_PEER_ISSUER ? issuer_answer(sent.datagram)
                                                     : encode(exchange(decode(sent.datagram)));
        }
        CHECK_OK(edgeauth_client_cancel(client.object, &cancelled->request));
        memset(&cancelled->request, 0xff, sizeof cancelled->request);
        CHECK_INT(client_take_bytes(answer), EDGEAUTH_ERR_UNEXPECTED);
        run_for(0);
        CHECK_INT(cancelled->results, 0);
        check_result(next, EDGEAUTH_SUCCESS);
    }
}

TEST(a_buffer_of_any_size_is_enough_or_reported)
{
    for (size_t size = 0; size <= 240; size += 3) {
        for (int is_send_buffer = 0; is_send_buffer <= 1; is_send_buffer++) {
            kit_reset();
            *(is_send_buffer ? &client.config.send_buffer : &client.config.token_buffer) = new_buffer(size);
            server_start();
            client_start();
            probe *get = start(EDGEAUTH_GET, "/lamp");
            run_for(0);
            bool is_enough = size >= 200 || (size >= 100 && get->status == EDGEAUTH_SUCCESS);
            check_result(get, is_enough ? EDGEAUTH_SUCCESS : EDGEAUTH_ERR_TOO_LARGE);
        }
    }
}
