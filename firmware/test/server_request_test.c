/* How the server takes a request, from its datagram to its response. */
#include "kit/kit.h"

static caller start_with_caller(const char *changes)
{
    server_start();
    return log_in(mint(changes));
}

static message get_lamp(void)
{
    return request_for(EDGEAUTH_GET, "lamp");
}

static message post_lamp(void)
{
    return with_payload(request_for(EDGEAUTH_POST, "lamp"), text("on"));
}

static void check_dropped(message request, edgeauth_status want)
{
    CHECK_INT(server_take(encode(request)), want);
    CHECK(server.sent == NULL);
}

TEST(a_server_checks_its_settings)
{
    server_start();
    edgeauth_server_config faulty[5] = {server.config, server.config, server.config, server.config, server.config};
    faulty[0].credentials = NULL;
    faulty[1].credentials = &(edgeauth_credentials){0};
    faulty[2].contexts = NULL;
    faulty[3].context_count = 1;
    faulty[4].send = NULL;
    for (size_t i = 0; i < COUNT(faulty); i++) {
        CHECK_INT(edgeauth_server_init(server.object, &faulty[i], 0), EDGEAUTH_ERR_ARGUMENT);
    }
    server_start();
    bytes address = random_bytes(EDGEAUTH_MAX_ADDRESS + 1);
    CHECK_INT(edgeauth_server_receive(server.object, tick(), address, new_buffer(4)), EDGEAUTH_ERR_ARGUMENT);
    CHECK_INT(edgeauth_server_notify(server.object, "/nothing"), EDGEAUTH_ERR_ARGUMENT);
}

TEST(malformed_datagrams_are_reset_or_ignored)
{
    static const struct {
        const char *datagram;
        edgeauth_status want;
        bool is_reset;
    } cases[] = {
        {"40 01 12", EDGEAUTH_ERR_MALFORMED, false},
        {"80 01 1234", EDGEAUTH_ERR_MALFORMED, false},                   /* Version 2. */
        {"49 01 1234 000000000000000000", EDGEAUTH_ERR_MALFORMED, true}, /* A token of 9 bytes. */
        {"42 01 1234 00", EDGEAUTH_ERR_MALFORMED, true},
        {"40 00 1234 b0", EDGEAUTH_ERR_MALFORMED, true}, /* An empty message that is not empty. */
        {"40 01 1234 ff", EDGEAUTH_ERR_MALFORMED, true},
        {"40 01 1234 b0 f0 0000", EDGEAUTH_ERR_MALFORMED, true},
        {"40 01 1234 0f", EDGEAUTH_ERR_MALFORMED, true},
        {"40 01 1234 b0 d0", EDGEAUTH_ERR_MALFORMED, true},
        {"40 01 1234 e0 ffff", EDGEAUTH_ERR_MALFORMED, true}, /* A number above 65535. */
        {"40 01 1234 b2 61", EDGEAUTH_ERR_MALFORMED, true},
        {"50 01 1234 ff", EDGEAUTH_ERR_MALFORMED, false},
        {"60 00 1234 ff", EDGEAUTH_ERR_MALFORMED, false},
        {"40 00 1234", EDGEAUTH_ERR_UNEXPECTED, true}, /* A ping. */
        {"40 45 1234", EDGEAUTH_ERR_UNEXPECTED, true},
        {"50 45 1234", EDGEAUTH_ERR_UNEXPECTED, false},
        {"60 01 1234", EDGEAUTH_ERR_UNEXPECTED, false},
        {"70 01 1234", EDGEAUTH_ERR_UNEXPECTED, false},
    };
    server_start();
    for (size_t i = 0; i < COUNT(cases); i++) {
        case_name = cases[i].datagram;
        CHECK_INT(server_take(unhex(cases[i].datagram)), cases[i].want);
        if (cases[i].is_reset) {
            CHECK_BYTES(pop_packet(&server.sent).datagram, unhex("70 00 1234"));
        }
        CHECK(server.sent == NULL);
    }
}

TEST(a_request_without_a_token_gets_hints)
{
    start_with_caller("");
    message answer = exchange(post_lamp());
    CHECK_INT(server.status, EDGEAUTH_ERR_NO_TOKEN);
    CHECK(answer.code == UNAUTHORIZED && number_option(answer, MAX_AGE) == 0 && server.writes == 0);
    CHECK_BYTES(answer.payload, cbor("{1: 'coap://192.0.2.1/token', 5: 'lamp'}"));
}

/* server_take checks the limit. */
TEST(hints_of_any_length_keep_the_cnonce_and_the_amplification_limit)
{
    issuer.credentials.is_clockless = true;
    issuer.credentials.audience = text("an audience of more than 23 bytes");
    server_start();
    for (size_t length = 60; length < 200; length++) {
        issuer.credentials.token_url = text(format("%0*d", (int)length, 0));
        server_take(unhex("40 01 1234"));
        CHECK_INT(cbor_lookup(server_next().payload, 39).length, EDGEAUTH_CNONCE_SIZE);
    }
}

TEST(the_shortest_replay_of_the_longest_response_keeps_the_amplification_limit)
{
    caller who = start_with_caller("");
    server.reply = (edgeauth_reply){CONTENT, 65535, 65535, random_bytes(1000)};
    message request = protect(&who, with_number(get_lamp(), OBSERVE, 0));
    exchange(request);
    request.token = ABSENT;
    server.from = 2;
    server_take(encode(request));
    CHECK(pop_packet(&server.sent).datagram.length > 160);
}

TEST(the_oscore_option_is_checked)
{
    caller who = start_with_caller("");
    const char *kid = hex(who.keys.client_id);
    const struct {
        const char *value;
        uint8_t want;
    } cases[] = {
        {"", BAD_OPTION},
        {format("29 01 %s", kid), BAD_OPTION}, /* A reserved flag. */
        {format("08 %s", kid), BAD_OPTION},    /* No Partial IV. */
        {"01 01", BAD_OPTION},                 /* No kid. */
        {"0a 01", BAD_OPTION},                 /* Cut short. */
        {"19 01", BAD_OPTION},
        {format("19 01 03 %s", kid), BAD_OPTION},
        {format("0a 0001 %s", kid), BAD_OPTION},       /* A leading zero. */
        {format("0d 0100000001 %s", kid), BAD_OPTION}, /* More than 32 bits. */
        {format("09 01 %s00", kid), UNAUTHORIZED},
        {"09 01", UNAUTHORIZED}, /* An empty kid must not find a free context. */
        {format("09 02 %s", kid), BAD_REQUEST},
    };
    message valid = protect(&who, post_lamp());
    message bare = valid;
    bare.options = NULL;
    for (size_t i = 0; i < COUNT(cases); i++) {
        case_name = cases[i].value;
        CHECK_INT(exchange(with_option(bare, OSCORE, unhex(cases[i].value))).code, cases[i].want);
    }
    for (size_t i = 0; i < valid.payload.length; i++) {
        CHECK_INT(exchange(with_payload(valid, flip_bit(valid.payload, 8 * i))).code, BAD_REQUEST);
        CHECK_INT(exchange(with_payload(valid, slice(valid.payload, 0, i))).code, BAD_REQUEST);
    }
    CHECK_INT(server.writes, 0);
    CHECK_INT(open_response(&who.keys, exchange(valid), 1).code, CHANGED);
}

TEST(outer_options_and_the_outer_code_count_for_nothing)
{
    caller who = start_with_caller("");
    message request = with_option(protect(&who, get_lamp()), URI_PATH, text("fan"));
    request.code = EDGEAUTH_PUT;
    message response = open_response(&who.keys, exchange(with_number(request, OBSERVE, 0)), 1);
    CHECK(response.code == CONTENT && option_of(response, OBSERVE).data == NULL);
    CHECK_BYTES(text(server.last_path), text("/lamp"));
}

TEST(a_retransmission_gets_the_same_response_and_runs_once)
{
    caller who = start_with_caller("");
    message request = protect(&who, post_lamp());
    bytes first = encode(exchange(request));
    CHECK_BYTES(encode(exchange(request)), first);
    request.id++;
    check_dropped(request, EDGEAUTH_ERR_REPLAY);
    message later = protect(&who, get_lamp());
    later.type = NON;
    exchange(later);
    request.id = later.id;
    check_dropped(request, EDGEAUTH_ERR_REPLAY);
    CHECK_INT(server.writes, 1);
}

TEST(the_replay_window_takes_each_of_32_numbers_once)
{
    static const struct {
        int64_t partial_iv;
        bool is_new;
    } steps[] = {
        {0, false}, {5, true},          {3, true},   {3, false},          {34, true}, {3, false},
        {5, false}, {4, true},          {2, false},  {66, true},          {35, true}, {34, false},
        {36, true}, {0xffffffff, true}, {67, false}, {0xffffffff, false},
    };
    caller who = start_with_caller("");
    for (size_t i = 0; i < COUNT(steps); i++) {
        case_name = format("step %zu", i);
        who.next_partial_iv = steps[i].partial_iv;
        if (steps[i].is_new) {
            CHECK_INT(ask(&who, post_lamp()).code, CHANGED);
        } else {
            check_dropped(protect(&who, post_lamp()), EDGEAUTH_ERR_REPLAY);
        }
    }
}

TEST(a_forged_request_does_not_move_the_window)
{
    caller who = start_with_caller("");
    message forged = protect_request(&who.keys, get_lamp(), plaintext_of(get_lamp()), 1000);
    CHECK_INT(exchange(with_payload(forged, flip_bit(forged.payload, 0))).code, BAD_REQUEST);
    CHECK(is_served(&who));
}

TEST(a_request_from_before_a_restart_is_not_executed_again)
{
    server_start();
    token access = mint("");
    message first_upload = upload_of(access.encoded, "");
    caller who = caller_from(access, first_upload, exchange(first_upload));
    message request = protect(&who, post_lamp());
    exchange(request);
    server_start();
    spy.next_random = who.keys.client_id; /* Even with the same Recipient ID. */
    CHECK_INT(exchange(first_upload).code, CREATED);
    CHECK_INT(exchange(request).code, BAD_REQUEST);
    CHECK_INT(server.writes, 1);
}

TEST(the_scope_decides_before_the_handler_runs)
{
    static const struct {
        const char *scope;
        uint8_t method;
        const char *path;
        uint8_t want;
    } cases[] = {
        {"'read'", EDGEAUTH_PUT, "lamp", FORBIDDEN},
        {"'write'", EDGEAUTH_GET, "lamp", FORBIDDEN},
        {"'write'", EDGEAUTH_FETCH, "lamp", FORBIDDEN},
        {"'read write'", EDGEAUTH_PUT, "fan", FORBIDDEN},
        {"'read write'", EDGEAUTH_GET, "nothing", FORBIDDEN},
        {"'read write'", CONTENT, "lamp", METHOD_NOT_ALLOWED},
        {"'write'", EDGEAUTH_DELETE, "lamp", METHOD_NOT_ALLOWED},
        {"'GET:/nothing'", EDGEAUTH_GET, "nothing", NOT_FOUND},
        {"'GET:/'", EDGEAUTH_GET, "", NOT_FOUND},
        {"'GET:/lamp?a'", EDGEAUTH_GET, "lamp?a", FORBIDDEN}, /* The question mark is part of the segment. */
        {"'GET:/a/b'", EDGEAUTH_GET, "a/b", FORBIDDEN},
        {"<<[['/lamp', 1]]>>", EDGEAUTH_PUT, "lamp", METHOD_NOT_ALLOWED},
        {"<<[['/lamp', 1]]>>", EDGEAUTH_GET, "fan", FORBIDDEN},
        {"<<[['/lamp', 1]]>>", EDGEAUTH_GET, "lamp", CONTENT},
        {"'read'", EDGEAUTH_FETCH, "lamp", CONTENT},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        case_name = format("%zu", i);
        caller who = start_with_caller(format("9: %s", cases[i].scope));
        server.reads = 0;
        CHECK_INT(ask(&who, request_for(cases[i].method, cases[i].path)).code, cases[i].want);
        CHECK_INT(server.reads + server.writes, cases[i].want == CONTENT);
    }
}

TEST(a_request_without_a_path_is_for_the_root)
{
    caller who = start_with_caller("9: 'GET:/'");
    CHECK_INT(ask(&who, (message){.code = EDGEAUTH_GET}).code, NOT_FOUND);
}

TEST(options_that_cannot_be_honoured_are_refused)
{
    const struct {
        message request;
        uint8_t want;
    } cases[] = {
        {with_option(post_lamp(), IF_MATCH, unhex("01")), BAD_OPTION},
        {with_number(post_lamp(), 2049, 0), BAD_OPTION},
        {with_number(with_number(post_lamp(), ACCEPT, 0), ACCEPT, 0), BAD_OPTION},
        {with_number(with_number(post_lamp(), URI_HOST, 1), URI_HOST, 1), BAD_OPTION},
        {with_option(post_lamp(), BLOCK2, unhex("00000000")), BAD_OPTION},
        {with_number(post_lamp(), BLOCK2, BLOCK(1, 0, 0)), BAD_OPTION},
        {with_number(post_lamp(), BLOCK1, BLOCK(0, MORE, 0)), TOO_LARGE},
        {with_number(post_lamp(), BLOCK1, BLOCK(1, 0, 0)), TOO_LARGE},
        {with_option(post_lamp(), URI_QUERY, text(format("%0*d", EDGEAUTH_MAX_PATH - 5, 0))), BAD_REQUEST},
        {with_number(get_lamp(), ACCEPT, 50), NOT_ACCEPTABLE},
        {with_number(request_for(EDGEAUTH_GET, "nothing"), ACCEPT, 50), FORBIDDEN},
        {with_number(get_lamp(), ACCEPT, 0), CONTENT},
        {with_option(post_lamp(), URI_QUERY, text(format("%0*d", EDGEAUTH_MAX_PATH - 6, 0))), CHANGED},
        {with_option(with_number(post_lamp(), URI_HOST, 1), 2048, random_bytes(300)), CHANGED},
        {with_number(post_lamp(), BLOCK1, BLOCK(0, 0, 6)), CHANGED},
        {with_number(post_lamp(), BLOCK2, BLOCK(0, 0, 2)), CHANGED},
        {with_number(post_lamp(), URI_PORT, 5683), CHANGED},
    };
    caller who = start_with_caller("");
    for (size_t i = 0; i < COUNT(cases); i++) {
        case_name = format("%zu", i);
        server.writes = 0;
        CHECK_INT(ask(&who, cases[i].request).code, cases[i].want);
        CHECK_INT(server.writes, cases[i].want == CHANGED);
    }
}

TEST(a_long_body_goes_in_blocks_with_an_etag)
{
    caller who = start_with_caller("");
    bytes body = random_bytes(200);
    server.reply = (edgeauth_reply){CONTENT, 60, 5, body};
    message first = ask(&who, get_lamp());
    CHECK_INT(number_option(first, BLOCK2), BLOCK(0, MORE, 3));
    CHECK(number_option(first, CONTENT_FORMAT) == 60 && number_option(first, MAX_AGE) == 5);
    message last = ask(&who, with_number(get_lamp(), BLOCK2, BLOCK(1, 0, 3)));
    CHECK_INT(number_option(last, BLOCK2), BLOCK(1, 0, 3));
    CHECK_BYTES(JOIN(first.payload, last.payload), body);
    CHECK_BYTES(option_of(last, ETAG), option_of(first, ETAG));

    server.reply.payload = slice(body, 0, 100);
    message beyond = ask(&who, with_number(get_lamp(), BLOCK2, BLOCK(0xfffff, 0, 6)));
    CHECK(beyond.payload.length == 0 && !equal(option_of(beyond, ETAG), option_of(first, ETAG)));

    message refusal = ask(&who, with_number(request_for(EDGEAUTH_GET, "nothing"), BLOCK2, BLOCK(1, 0, 3)));
    CHECK(refusal.code == FORBIDDEN && refusal.options == NULL);

    server.reply.payload = slice(body, 0, 129);
    CHECK_INT(ask(&who, request_for(EDGEAUTH_FETCH, "lamp")).code, INTERNAL_ERROR);
}

TEST(a_response_that_cannot_be_encrypted_is_not_sent)
{
    caller who = start_with_caller("");
    server.reply.payload = random_bytes(200);
    unsigned before = spy.calls;
    ask(&who, get_lamp());
    for (unsigned call = spy.calls - before; call > 2; call--) { /* The first two decrypt the request. */
        spy.failing_call = spy.calls + call;
        message request = protect(&who, get_lamp());
        check_dropped(request, EDGEAUTH_ERR_CRYPTO);
        check_dropped(request, EDGEAUTH_ERR_REPLAY);
    }
    CHECK(is_served(&who));
}
