/* The library's client and server together, over the link. */
#include "kit/kit.h"

#define MINUTE (60ULL * SECOND)

static void start_both(void)
{
    server_start();
    client_start();
}

static void check_get(bytes want)
{
    probe *get = start(EDGEAUTH_GET, "/lamp");
    run_for(0);
    CHECK_INT(get->results, 1);
    CHECK_OK(get->status);
    CHECK_INT(get->code, CONTENT);
    CHECK_BYTES(get->body, want);
}

static void change_lamp(bytes state)
{
    server.reply.payload = state;
    CHECK_OK(edgeauth_server_notify(server.object, "/lamp"));
}

static void pass_to_server(probe *self, const edgeauth_response *response)
{
    CHECK_OK(self->status);
    CHECK_OK(edgeauth_server_revoke(server.object, tick(), response));
}

TEST(one_token_serves_many_requests)
{
    start_both();
    check_get(text("off"));
    probe *put = new_probe(EDGEAUTH_PUT, "/lamp");
    put->request.payload = text("on");
    queue(put);
    check_get(text("on"));
    CHECK_INT(put->code, CHANGED);
    CHECK_INT(issuer.tokens, 1);
}

TEST(paths_arrive_in_one_spelling)
{
    static const char *const paths[][2] = {
        {"/%6c%61mp", "/lamp"},
        {"/lamp?a=1&b=/?", "/lamp?a=1&b=/?"},
        {"/lamp?%26=%00%fF%20Zz9", "/lamp?%26=%00%FF%20Zz9"},
        {"/lamp?&", "/lamp?&"},
    };
    start_both();
    for (size_t i = 0; i < COUNT(paths); i++) {
        case_name = paths[i][0];
        start(EDGEAUTH_GET, paths[i][0]);
        run_for(0);
        CHECK_BYTES(text(server.last_path), text(paths[i][1]));
    }
}

TEST(bodies_arrive_whole_in_blocks_of_any_size)
{
    static const size_t lengths[] = {0, 16, 17, 128, 129, 300};
    server_start();
    for (uint16_t size = 16; size <= 1024; size *= 4) {
        client.config.block_size = size;
        client.config.scope = text("a scope that needs more than one small block");
        client_start();
        for (size_t i = 0; i < COUNT(lengths); i++) {
            server.reply.payload = random_bytes(lengths[i]);
            check_get(server.reply.payload);
        }
        CHECK_BYTES(cbor_lookup(issuer.last_request, 9), client.config.scope);
    }
}

TEST(each_party_can_restart)
{
    for (int is_clockless = 0; is_clockless <= 1; is_clockless++) {
        kit_reset();
        issuer.credentials.is_clockless = is_clockless;
        start_both();
        check_get(text("off"));

        unsigned tokens = issuer.tokens;
        server_start();
        check_get(text("off"));
        CHECK_INT(issuer.tokens - tokens, is_clockless); /* Only a cnonce makes the old token useless. */

        client_start();
        check_get(text("off"));

        memset(&issuer.memory, 0, sizeof issuer.memory);
        run_for(2ULL * LIFETIME * SECOND);
        check_get(text("off"));
    }
}

TEST(an_observation_outlives_many_tokens)
{
    for (int is_clockless = 0; is_clockless <= 1; is_clockless++) {
        kit_reset();
        issuer.credentials.is_clockless = is_clockless;
        issuer.lifetime = 160;
        start_both();
        probe *lamp = observe("/lamp");
        for (int i = 0; i < 12; i++) {
            run_for(50 * SECOND);
            change_lamp(random_bytes(200));
            run_for(0);
            CHECK_BYTES(lamp->body, server.reply.payload);
        }
        CHECK_INT(lamp->errors, 0);
        CHECK_INT(issuer.tokens, is_clockless ? 10 : 5); /* A renewal every 140 s. Each cnonce costs one more. */
    }
}

TEST(an_observation_comes_back_after_the_server_was_off)
{
    start_both();
    probe *lamp = observe("/lamp");
    run_for(0);
    server.object = NULL;
    run_for(10 * MINUTE);
    CHECK_INT(lamp->status, EDGEAUTH_ERR_TIMEOUT);
    server_start();
    run_for(10 * MINUTE);
    change_lamp(text("on"));
    run_for(0);
    CHECK_BYTES(lamp->body, text("on"));
}

TEST(a_client_replaces_a_revoked_token)
{
    client.config.block_size = 32;
    start_both();
    probe *lamp = observe("/lamp");
    run_for(0);
    issuer.revocation_list = list_with(3, issuer.last_token.encoded, 3);
    probe *list = new_probe(EDGEAUTH_GET, "/revoke/trl");
    list->request.to_issuer = true;
    list->then = pass_to_server;
    queue(list);
    run_for(10 * SECOND);
    CHECK_INT(issuer.tokens, 2);
    change_lamp(text("on"));
    run_for(0);
    CHECK_BYTES(lamp->body, text("on"));
    CHECK_INT(lamp->errors, 0);
}

TEST(the_tick_can_wrap_more_than_once)
{
    issuer.lifetime = 40 * 24 * 3600;
    start_both();
    for (unsigned tokens = 1; tokens <= 3; tokens++) {
        check_get(text("off"));
        run_for(30ULL * 24 * 60 * MINUTE);
        check_get(text("off"));
        CHECK_INT(issuer.tokens, tokens);
        run_for(11ULL * 24 * 60 * MINUTE);
    }
}

/* The spy fails the test if a nonce is used twice. */
TEST(power_cuts_and_a_bad_link_never_repeat_a_nonce_or_a_post)
{
    start_both();
    faults = (struct link){.loss = 20, .duplication = 20, .reordering = 20};
    unsigned successes = 0;
    for (int round = 0; round < 100; round++) {
        unsigned writes = server.writes;
        probe *post = start(EDGEAUTH_POST, "/lamp");
        run_for(random_below(4 * SECOND));
        uint32_t victim = random_below(4);
        if (victim == 0) {
            client_start();
        } else if (victim == 1) {
            server_start();
        }
        run_for(20 * MINUTE);
        CHECK(victim == 0 || post->results == 1);
        bool has_succeeded = post->results == 1 && post->status == EDGEAUTH_SUCCESS;
        CHECK(server.writes - writes <= 1 && server.writes - writes >= has_succeeded);
        successes += has_succeeded;
    }
    CHECK(successes > 40 && spy.encryptions > 200);
}

TEST(an_observer_on_a_bad_link_ends_with_the_latest_state)
{
    start_both();
    probe *lamp = observe("/lamp");
    for (int round = 0; round < 10; round++) {
        faults = (struct link){.loss = 20, .duplication = 20, .reordering = 20};
        for (int i = 0; i < 4; i++) {
            change_lamp(random_bytes(random_below(300)));
            run_for(random_below(5 * SECOND));
        }
        faults = (struct link){0};
        run_for(2 * MINUTE);
        CHECK_BYTES(lamp->body, server.reply.payload);
    }
}

/* Each round fails one more of the PSA calls in a whole flow. */
TEST(a_failing_psa_function_gives_no_wrong_result_and_does_no_lasting_harm)
{
    for (unsigned call = 1;; call++) {
        kit_reset();
        case_name = format("call %u", call);
        issuer.credentials.is_clockless = true;
        server.reply.payload = random_bytes(130);
        start_both();
        probe *get = start(EDGEAUTH_GET, "/lamp");
        spy.failing_call = spy.calls + call;
        run_for(5 * MINUTE);
        CHECK_INT(get->results, 1);
        CHECK(get->status != EDGEAUTH_SUCCESS || equal(get->body, server.reply.payload));
        if (spy.calls < spy.failing_call) {
            CHECK(call > 50);
            return;
        }
        check_get(server.reply.payload);
    }
}

TEST(free_wipes_everything)
{
    start_both();
    check_get(text("off"));
    CHECK(contains(client_memory(), issuer.last_token.secret));
    edgeauth_client_free(client.object);
    edgeauth_server_free(server.object);
    CHECK(is_zero(BYTES_OF(*client.object)) && is_zero(view(client.config.token_buffer)));
    CHECK(is_zero(server_memory()));
}
