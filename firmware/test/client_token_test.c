/* How the client gets, uploads, renews and drops its token. */
#include "kit/kit.h"

#define RENEWAL ((LIFETIME - LIFETIME / 8) * SECOND)

static void get_lamp(void)
{
    probe *get = start(EDGEAUTH_GET, "/lamp");
    respond(next_request(), reply_with(CONTENT, ABSENT));
    CHECK_INT(get->code, CONTENT);
}

static bool holds_keys(void)
{
    bytes memory = client_memory();
    return contains(memory, client.keys.secret) || contains(memory, client_key(&client.keys));
}

TEST(a_token_request_has_the_settings_and_the_last_cnonce)
{
    client.config.audience = text("lamp");
    client.config.scope = text("read");
    client_start();
    start(EDGEAUTH_GET, "/lamp");
    outgoing first = next_for_server();
    CHECK_BYTES(issuer.last_request, cbor("{5: 'lamp', 9: 'read', 38: 2}"));
    CHECK(!contains(client.received, issuer.last_token.secret));

    respond_unprotected(first, reply_with(UNAUTHORIZED, cbor("{1: 'coap://attacker', 5: 'vault', 39: h'01'}")));
    outgoing request = next_request();
    CHECK_BYTES(issuer.last_request, cbor("{5: 'lamp', 9: 'read', 38: 2, 39: h'01'}"));

    respond(request, reply_with(UNAUTHORIZED, cbor("{39: h'02'}")));
    outgoing second = next_for_server();
    CHECK_BYTES(cbor_lookup(issuer.last_request, 39), unhex("02"));

    respond_unprotected(second, reply_with(UNAUTHORIZED, cbor("{39: h'%s'}", hex(random_bytes(65)))));
    next_for_server();
    CHECK(cbor_lookup(issuer.last_request, 39).data == NULL);
}

TEST(an_unusable_token_response_fails_the_request_and_is_wiped)
{
    const struct {
        const char *change;
        edgeauth_status want;
    } cases[] = {
        {"2: undefined", EDGEAUTH_ERR_MALFORMED},
        {"8: undefined", EDGEAUTH_ERR_UNSUPPORTED},
        {format("8: {1: {1: 4, -1: h'%032d'}}", 1), EDGEAUTH_ERR_UNSUPPORTED},
        {format("99: h'%0400d'", 1), EDGEAUTH_ERR_TOO_LARGE},
    };
    client_start();
    for (size_t i = 0; i < COUNT(cases); i++) {
        issuer.response_changes = cases[i].change;
        probe *get = start(EDGEAUTH_GET, "/lamp");
        CHECK_OK(client_take_bytes(issuer_answer(next_for_issuer().datagram)));
        CHECK_INT(get->status, cases[i].want);
        CHECK(get->body.length == 0 && is_zero(view(client.config.token_buffer)));
    }
    issuer.response_changes = "2: 18446744073709551615";
    elapsed += 1000 * SECOND;
    get_lamp();
    get_lamp();
    CHECK_INT(issuer.tokens, COUNT(cases) + 1);
}

TEST(the_issuers_refusal_reaches_the_application)
{
    client_start();
    bytes error = cbor("{30: 2, 31: 'no such client'}");
    probe *get = start(EDGEAUTH_GET, "/lamp");
    respond(next_for_issuer(), reply_with(UNAUTHORIZED, error));
    CHECK(get->status == EDGEAUTH_ERR_ISSUER_REFUSED && get->code == UNAUTHORIZED);
    CHECK_BYTES(get->body, error);
    get_lamp();
}

TEST(the_first_token_request_is_sent_five_times)
{
    client_start();
    start(EDGEAUTH_GET, "/lamp");
    outgoing first = client_next();
    for (int count = 1; count < 5; count++) {
        elapsed += client_poll();
        CHECK_BYTES(client_next().datagram, first.datagram);
    }
}

TEST(an_issuer_that_has_no_context_gets_new_ones_for_a_while)
{
    client_start();
    get_lamp(); /* The client's pauses are random only after an upload. */
    elapsed += LIFETIME * SECOND;
    probe *get = start(EDGEAUTH_GET, "/lamp");
    bytes last_id = ABSENT;
    for (int count = 0; count < 6; count++) {
        CHECK(!client_is_silent());
        outgoing request = client_next();
        CHECK(request.keys.client_id.length == 7 && !equal(request.keys.client_id, last_id));
        CHECK_BYTES(request.inner.payload, cbor("{38: 2}"));
        last_id = request.keys.client_id;
        respond_unprotected(request, reply_with(UNAUTHORIZED, ABSENT));
    }
    CHECK_INT(get->status, EDGEAUTH_ERR_ISSUER_REFUSED);
}

TEST(a_token_request_starts_again_if_the_issuer_restarts_between_blocks)
{
    client.config.block_size = 64;
    client_start();
    probe *get = start(EDGEAUTH_GET, "/lamp");
    for (int count = 0; get->results == 0; count++) {
        CHECK(count < 6);
        outgoing request = next_for_issuer();
        CHECK_BYTES(request.inner.payload, cbor("{38: 2}"));
        CHECK_OK(client_take_bytes(issuer_answer(request.datagram)));
        respond_unprotected(client_next(), reply_with(UNAUTHORIZED, ABSENT));
    }
    CHECK_INT(get->status, EDGEAUTH_ERR_ISSUER_REFUSED);
    get_lamp();
}

TEST(a_handle_that_is_too_long_is_reported)
{
    issuer.credentials.handle = random_bytes(80);
    client_start();
    probe *get = start(EDGEAUTH_GET, "/lamp");
    CHECK(client_is_silent());
    CHECK_INT(get->status, EDGEAUTH_ERR_TOO_LARGE);
    issuer.credentials.handle.length = 64;
    get_lamp();
}

TEST(receipts_are_checked)
{
    const struct {
        uint8_t code;
        const char *change;
        edgeauth_status want;
    } cases[] = {
        {CONTENT, "", EDGEAUTH_ERR_SERVER_REFUSED},
        {FORBIDDEN, "", EDGEAUTH_ERR_SERVER_REFUSED},
        {CREATED, "42: undefined", EDGEAUTH_ERR_MALFORMED},
        {CREATED, format("42: h'%0128d'", 0), EDGEAUTH_ERR_TOO_LARGE},
        {CREATED, "44: h'00'", EDGEAUTH_ERR_MALFORMED}, /* The client's own ID. */
        {CREATED, "44: h'0102030405060708'", EDGEAUTH_ERR_MALFORMED},
        {CHANGED, "", EDGEAUTH_SUCCESS},
    };
    client_start();
    for (size_t i = 0; i < COUNT(cases); i++) {
        probe *get = start(EDGEAUTH_GET, "/lamp");
        outgoing request = next_for_server();
        respond_unprotected(request,
                            reply_with(cases[i].code, cbor_change(receipt_for(request).payload, cases[i].change)));
        CHECK_INT(get->status, cases[i].want);
    }
    CHECK_BYTES(option_of(client_next().inner, URI_PATH), text("lamp"));
}

TEST(a_server_that_refuses_every_upload_ends_the_request)
{
    const message refusal = reply_with(UNAUTHORIZED, ABSENT);
    const message refusals[] = {refusal, with_option(refusal, ECHO, text("echo"))};
    client_start();
    for (size_t i = 0; i < COUNT(refusals); i++) {
        probe *get = start(EDGEAUTH_GET, "/lamp");
        for (int count = 0; count < 6; count++) {
            respond_unprotected(next_for_server(), refusals[i]);
        }
        CHECK_INT(get->status, EDGEAUTH_ERR_SERVER_REFUSED);
    }
    CHECK_INT(issuer.tokens, 7);
}

/* Every receipt in this test is the same, so only nonce1 keeps the keys apart. */
TEST(an_upload_repeats_its_nonce_only_for_an_echo_challenge)
{
    client_start();
    start(EDGEAUTH_GET, "/lamp");
    outgoing first = next_for_server();
    respond_unprotected(first, with_option(reply_with(UNAUTHORIZED, ABSENT), ECHO, text("echo")));
    outgoing second = client_next();
    CHECK_BYTES(second.outer.payload, first.outer.payload);
    CHECK_BYTES(option_of(second.outer, ECHO), text("echo"));
    respond_unprotected(second, with_option(receipt_for(second), ECHO, text("again")));
    respond_unprotected(client_next(), with_option(reply_with(UNAUTHORIZED, ABSENT), ECHO, text("again")));
    CHECK(!equal(client_next().outer.payload, first.outer.payload));
}

TEST(an_echo_value_from_the_issuer_does_not_repeat_a_nonce)
{
    client_start();
    start(EDGEAUTH_GET, "/lamp");
    outgoing first = next_for_server();
    respond_unprotected(first, reply_with(UNAUTHORIZED, ABSENT));
    respond(next_for_issuer(), with_option(issuer.memory.response, ECHO, text("echo")));
    CHECK(!equal(client_next().outer.payload, first.outer.payload));
}

TEST(nothing_is_sent_without_random_numbers)
{
    for (unsigned call = 1; call <= 2; call++) {
        client_start();
        probe *get = start(EDGEAUTH_GET, "/lamp");
        spy.failing_call = spy.calls + 1; /* The Sender ID. */
        CHECK(client_is_silent() && get->status == EDGEAUTH_ERR_CRYPTO);

        get = start(EDGEAUTH_GET, "/lamp");
        CHECK_OK(client_take_bytes(issuer_answer(next_for_issuer().datagram)));
        spy.failing_call = spy.calls + call; /* nonce1, and then the upload's CoAP token. */
        CHECK(client_is_silent() && get->status == EDGEAUTH_ERR_CRYPTO);
    }
}

TEST(a_request_fails_if_its_refused_token_cannot_be_replaced)
{
    client_start();
    probe *get = start(EDGEAUTH_GET, "/lamp");
    respond(next_request(), reply_with(UNAUTHORIZED, ABSENT));
    respond(next_for_issuer(), reply_with(UNAVAILABLE, ABSENT));
    CHECK(client_is_silent() && get->status == EDGEAUTH_ERR_ISSUER_REFUSED);
}

TEST(a_token_is_renewed_after_seven_eighths_of_its_lifetime)
{
    client_start();
    get_lamp();
    session old = client.keys;
    elapsed += RENEWAL - 1;
    get_lamp();
    CHECK_INT(issuer.tokens, 1);
    elapsed += 1;
    CHECK(client_is_silent());
    get_lamp();
    CHECK_INT(issuer.tokens, 2);
    CHECK(!contains(client_memory(), old.secret) && !contains(client_memory(), client_key(&old)));
}

TEST(a_lifetime_counts_from_the_token_request_and_then_the_keys_are_wiped)
{
    client_start();
    start(EDGEAUTH_GET, "/lamp");
    outgoing request = next_for_issuer();
    elapsed += 1500;
    CHECK_OK(client_take_bytes(issuer_answer(request.datagram)));
    respond(next_request(), reply_with(CONTENT, ABSENT));
    CHECK_INT(client_poll(), LIFETIME * SECOND - 1500);
    CHECK(holds_keys());
    elapsed = LIFETIME * SECOND;
    client_poll();
    CHECK(!holds_keys());
}

TEST(a_token_that_was_never_uploaded_is_wiped_too)
{
    client_start();
    start(EDGEAUTH_GET, "/lamp");
    respond_unprotected(next_for_server(), reply_with(UNAVAILABLE, ABSENT));
    elapsed += client_poll();
    client_poll();
    CHECK(is_zero(view(client.config.token_buffer)));
}

TEST(a_failed_renewal_leaves_the_old_context_until_it_expires)
{
    client_start();
    get_lamp();
    elapsed += RENEWAL;
    start(EDGEAUTH_GET, "/lamp");
    outgoing renewal = next_for_issuer();
    CHECK(!contains(client_memory(), client.keys.secret));
    respond(renewal, reply_with(UNAVAILABLE, ABSENT));
    respond(next_request(), reply_with(CONTENT, ABSENT));
    get_lamp();
    CHECK(client.uploads == 1 && issuer.tokens == 1);

    elapsed = LIFETIME * SECOND - 1;
    probe *get = start(EDGEAUTH_GET, "/lamp");
    renewal = next_for_issuer();
    elapsed += 1;
    respond(renewal, reply_with(UNAVAILABLE, ABSENT));
    CHECK_INT(get->status, EDGEAUTH_ERR_ISSUER_REFUSED);
    CHECK(client_is_silent() && !holds_keys());
}

TEST(a_renewal_holds_up_a_request_for_only_one_retransmission)
{
    client_start();
    get_lamp();
    elapsed += RENEWAL;
    start(EDGEAUTH_GET, "/lamp");
    CHECK_INT(client_next().to, EDGEAUTH_PEER_ISSUER);
    elapsed += client_poll();
    CHECK_INT(client_next().to, EDGEAUTH_PEER_ISSUER);
    elapsed += client_poll();
    CHECK_INT(client_next().to, EDGEAUTH_PEER_SERVER);
}

TEST(a_client_that_keeps_losing_its_context_waits_for_a_random_time)
{
    static const uint8_t random[] = {200, 10, 255};
    client_start();
    get_lamp();
    probe *get = start(EDGEAUTH_GET, "/lamp");
    respond_unprotected(client_next(), reply_with(UNAUTHORIZED, ABSENT));
    respond_unprotected(next_request(), reply_with(UNAUTHORIZED, ABSENT));
    CHECK_INT(client.object->pause.timeout, 0);
    for (uint32_t retries = 1; retries <= COUNT(random); retries++) {
        spy.next_random = (bytes){&random[retries - 1], 1}; /* The start of nonce1. */
        CHECK(!client_is_silent());
        respond_unprotected(next_request(), reply_with(UNAUTHORIZED, ABSENT));
        CHECK(client_is_silent());
        CHECK_INT(client_poll(), retries * random[retries - 1] * 24);
        elapsed += client_poll();
    }
    respond(next_request(), reply_with(CONTENT, ABSENT));
    CHECK_INT(get->code, CONTENT);

    elapsed += UINT32_MAX; /* The tick is now just before the end of the last pause. */
    start(EDGEAUTH_GET, "/lamp");
    CHECK(!client_is_silent());
}

TEST(contexts_are_replaced_after_their_last_sequence_number)
{
    client_start();
    get_lamp();
    bytes sender_id = issuer.memory.verified_id;
    client.object->server.sequence = UINT32_MAX;
    client.object->issuer.sequence = UINT32_MAX;
    get_lamp();
    CHECK(client.uploads == 2 && !equal(issuer.memory.verified_id, sender_id));
}
