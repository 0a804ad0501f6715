/* The server's tokens and contexts: uploads, eviction, updates, expiry and revocation. */
#include "kit/kit.h"

static bool holds_keys_of(const caller *who)
{
    return contains(server_memory(), client_key(&who->keys)) || contains(server_memory(), server_key(&who->keys));
}

static token update_for(const caller *who, const char *changes)
{
    return mint(format("8: {3: h'%s'}, %s", hex(who->access.key_id), changes));
}

static uint8_t post_update(caller *who, token update)
{
    return ask(who, upload_of(update.encoded, "40: undefined, 43: undefined")).code;
}

static edgeauth_status revoke_block(bytes list, uint32_t offset, size_t size)
{
    edgeauth_response block = {.code = CONTENT, .payload = slice(list, offset, size), .offset = offset};
    return edgeauth_server_revoke(server.object, tick(), &block);
}

TEST(uploads_are_checked)
{
    const struct {
        const char *claims;
        const char *parameters;
        uint8_t want;
        edgeauth_status status;
    } cases[] = {
        {"", "1: undefined", BAD_REQUEST, EDGEAUTH_ERR_MALFORMED},
        {"", "40: undefined", BAD_REQUEST, EDGEAUTH_ERR_MALFORMED},
        {"", "40: h''", BAD_REQUEST, EDGEAUTH_ERR_MALFORMED},
        {"", format("40: h'%0128d'", 0), BAD_REQUEST, EDGEAUTH_ERR_TOO_LARGE},
        {"", "43: undefined", BAD_REQUEST, EDGEAUTH_ERR_MALFORMED},
        {"", "43: h'0102030405060708'", BAD_REQUEST, EDGEAUTH_ERR_MALFORMED},
        {"", "43: h'', 43: h''", BAD_REQUEST, EDGEAUTH_ERR_MALFORMED},
        {"8: {3: h'01'}", "", BAD_REQUEST, EDGEAUTH_ERR_UNSUPPORTED},
        {format("8: {1: {1: 4, 2: h'01', -1: h'%032d'}}", 1), "", BAD_REQUEST, EDGEAUTH_ERR_UNSUPPORTED},
        {format("8: {4: {0: h'%034d', 2: h'%032d'}}", 1, 1), "", BAD_REQUEST, EDGEAUTH_ERR_TOO_LARGE},
        {format("8: {4: {0: h'01', 2: h'%032d', 6: h'%0160d'}}", 1, 1), "", BAD_REQUEST, EDGEAUTH_ERR_TOO_LARGE},
        {"3: 'fan'", "", FORBIDDEN, EDGEAUTH_ERR_AUDIENCE},
        {"4: 1", "", UNAUTHORIZED, EDGEAUTH_ERR_EXPIRED},
    };
    server_start();
    for (size_t i = 0; i < COUNT(cases); i++) {
        case_name = format("%s | %s", cases[i].claims, cases[i].parameters);
        token access = mint(cases[i].claims);
        message answer = exchange(upload_of(access.encoded, cases[i].parameters));
        CHECK_INT(answer.code, cases[i].want);
        CHECK_INT(server.status, cases[i].status);
        CHECK_INT(answer.payload.length > 0, cases[i].want == UNAUTHORIZED);
        CHECK(!contains(server.received, access.secret));
    }
    token access = mint("");
    message request = upload_of(access.encoded, "43: h''");
    request.code = EDGEAUTH_PUT;
    CHECK_INT(exchange(request).code, METHOD_NOT_ALLOWED);
    request.code = EDGEAUTH_POST;
    caller who = caller_from(access, request, exchange(request));
    CHECK(!contains(JOIN(server.received, server_memory()), access.secret));
    CHECK(is_served(&who));
}

TEST(a_salt_and_an_id_context_go_into_the_keys)
{
    server_start();
    bytes secret = random_bytes(32);
    token access = mint(format("8: {4: {0: h'01', 2: h'%s', 5: h'aa', 6: h'bb'}}", hex(secret)));
    caller who = upload(access);
    who.keys.secret = secret;
    who.keys.salt = JOIN(cbor("h'aa'"), slice(who.keys.salt, 1, SIZE_MAX));
    who.keys.id_context = unhex("bb");
    CHECK(is_served(&who));
}

TEST(a_server_without_the_date_is_unavailable)
{
    server_start();
    CHECK_OK(edgeauth_server_init(server.object, &server.config, tick()));
    CHECK_INT(exchange(upload_of(mint("").encoded, "")).code, UNAVAILABLE);
}

TEST(an_upload_reports_each_failure_of_psa)
{
    server_start();
    unsigned before = spy.calls;
    upload(mint(""));
    for (unsigned call = spy.calls - before; call > 0; call--) {
        token access = mint("");
        message request = upload_of(access.encoded, "");
        spy.failing_call = spy.calls + call;
        CHECK_INT(exchange(request).code, UNAVAILABLE);
        caller who = caller_from(access, request, exchange(request));
        CHECK(is_served(&who));
    }
}

TEST(recipient_ids_do_not_collide)
{
    server_start();
    caller first = log_in(mint(""));
    spy.next_random = JOIN(first.keys.client_id, unhex("aaaa bbbb"));
    CHECK_BYTES(cbor_lookup(exchange(upload_of(mint("").encoded, "43: h'aaaa'")).payload, 44), unhex("bbbb"));
}

/* A client whose random numbers repeat would otherwise get its old keys again, and start them at sequence number 0. */
TEST(a_repeated_upload_gets_the_same_receipt_only_until_its_context_is_used)
{
    server_start();
    token access = mint("");
    message request = upload_of(access.encoded, "");
    message receipt = exchange(request);
    CHECK_BYTES(exchange(request).payload, receipt.payload);
    caller first = caller_from(access, request, receipt);
    CHECK(is_served(&first));
    caller second = caller_from(access, request, exchange(request));
    CHECK(!equal(client_key(&first.keys), client_key(&second.keys)));
    CHECK(is_served(&first) && is_served(&second));
}

TEST(a_flood_of_uploads_evicts_no_context_in_use)
{
    server_start();
    caller first = log_in(mint(""));
    caller second = log_in(mint(""));
    for (int i = 0; i < 10; i++) {
        upload(first.access);
        caller attacker = upload(mint(""));
        attacker.keys.secret = random_bytes(16);
        CHECK(!is_served(&attacker));
    }
    CHECK(is_served(&first) && is_served(&second));
}

TEST(repeating_one_token_evicts_no_upload_of_another)
{
    server_start();
    caller waiting = upload(mint(""));
    token overheard = mint("");
    for (int i = 0; i < 5; i++) {
        upload(overheard);
    }
    CHECK(is_served(&waiting));
}

TEST(uploads_replace_the_oldest_upload)
{
    server_start();
    caller callers[5];
    for (size_t i = 0; i < COUNT(callers); i++) {
        callers[i] = upload(mint(""));
    }
    CHECK(!holds_keys_of(&callers[0]) && !holds_keys_of(&callers[1]));
    CHECK(holds_keys_of(&callers[2]) && is_served(&callers[3]) && is_served(&callers[4]));
}

TEST(a_place_is_wiped_before_an_upload_takes_it)
{
    server_start();
    caller earlier = upload(mint(""));
    const char *changes = format("8: {4: {0: h'%034d', 2: h'%032d'}}", 1, 1); /* Its key ID is too long. */
    upload(mint(""));
    upload(mint(""));
    CHECK_INT(exchange(upload_of(mint(changes).encoded, "")).code, BAD_REQUEST);
    CHECK(!holds_keys_of(&earlier));
}

TEST(a_full_table_evicts_the_least_recently_active_client)
{
    server_start();
    caller first = log_in(mint(""));
    caller second = log_in(mint(""));
    message old_request = protect(&second, request_for(EDGEAUTH_GET, "lamp"));
    exchange(old_request);
    CHECK(is_served(&first));
    exchange(old_request); /* A replay is no activity. */
    caller third = log_in(mint(""));
    CHECK(!holds_keys_of(&second) && is_served(&first) && is_served(&third));
}

TEST(a_new_context_replaces_the_old_one_when_it_is_first_used)
{
    server_start();
    caller other = log_in(mint(""));
    caller old = log_in(mint(""));
    caller next = upload(old.access);
    CHECK(is_served(&old) && is_served(&next));
    CHECK(!holds_keys_of(&old) && is_served(&other));
}

TEST(contexts_are_wiped_when_their_tokens_expire)
{
    issuer.lifetime = 100;
    server_start();
    caller proven = log_in(mint(""));
    caller unproven = upload(mint(""));
    elapsed += 1;
    elapsed += server_poll() - 1;
    CHECK(is_served(&proven) && holds_keys_of(&unproven));
    elapsed += 1;
    server_poll();
    CHECK(!holds_keys_of(&proven) && !holds_keys_of(&unproven));
}

TEST(a_server_asks_for_a_tick_every_hour)
{
    server_start();
    for (size_t i = 0; i < server.config.context_count; i++) {
        CHECK_INT(server_poll(), 3600 * SECOND);
        upload(mint("4: 4000000000"));
    }
    CHECK_INT(server_poll(), 3600 * SECOND);
}

TEST(a_request_after_expiry_is_refused_even_without_a_poll)
{
    server_start();
    caller who = log_in(mint(""));
    elapsed += LIFETIME * SECOND;
    CHECK_INT(exchange(protect(&who, request_for(EDGEAUTH_GET, "lamp"))).code, UNAUTHORIZED);
    CHECK_INT(server.reads, 0);
}

TEST(a_context_ends_with_its_last_sequence_number)
{
    server_start();
    caller who = log_in(mint(""));
    server.config.contexts[0].oscore.sequence = UINT32_MAX;
    server_poll();
    CHECK(!holds_keys_of(&who));
}

TEST(an_update_replaces_the_scope_and_the_lifetime)
{
    server_start();
    caller who = log_in(mint("9: 'read'"));
    elapsed += 100 * SECOND;
    CHECK_INT(post_update(&who, update_for(&who, "9: 'write'")), CREATED);
    elapsed += (LIFETIME - 1) * SECOND;
    CHECK_INT(ask(&who, request_for(EDGEAUTH_GET, "lamp")).code, FORBIDDEN);
    CHECK_INT(ask(&who, request_for(EDGEAUTH_PUT, "lamp")).code, CHANGED);
}

TEST(a_refused_update_leaves_the_old_token)
{
    server_start();
    caller who = log_in(mint("9: 'read'"));
    bytes secret = random_bytes(16);
    const struct {
        token update;
        edgeauth_status want;
    } cases[] = {
        {mint("8: {3: h'99'}"), EDGEAUTH_ERR_WRONG_KEY},
        {mint(format("8: {4: {0: h'%s', 2: h'%s'}}", hex(who.access.key_id), hex(secret))), EDGEAUTH_ERR_WRONG_KEY},
        {update_for(&who, "3: 'fan'"), EDGEAUTH_ERR_AUDIENCE},
        {update_for(&who, format("6: %u", date() - 1)), EDGEAUTH_ERR_REPLAY},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        CHECK_INT(post_update(&who, cases[i].update), UNAUTHORIZED);
        CHECK_INT(server.status, cases[i].want);
        CHECK(!contains(server.received, secret));
        CHECK_INT(ask(&who, request_for(EDGEAUTH_PUT, "lamp")).code, FORBIDDEN);
    }
    CHECK_INT(post_update(&who, update_for(&who, "")), CREATED);
}

TEST(a_clockless_server_orders_updates_by_their_sequence_numbers)
{
    issuer.credentials.is_clockless = true;
    server_start();
    const char *old_cnonce = format("39: h'%s'", hex(server_cnonce()));
    caller who = log_in(mint(old_cnonce));
    elapsed += SECOND;
    token first = update_for(&who, format("39: h'%s'", hex(server_cnonce())));
    token second = update_for(&who, old_cnonce);
    CHECK_INT(post_update(&who, first), CREATED);
    CHECK_INT(post_update(&who, second), CREATED);
    CHECK_INT(post_update(&who, first), UNAUTHORIZED);
}

TEST(a_list_longer_than_the_table_ends_just_the_listed_contexts)
{
    server_start();
    caller revoked = log_in(mint(""));
    caller other = log_in(mint(""));
    bytes list = list_with(2, revoked.access.encoded, 2 * EDGEAUTH_MAX_REVOKED);
    CHECK_OK(revoke_block(list, 0, list.length));
    CHECK(!holds_keys_of(&revoked) && is_served(&other));
    CHECK_INT(exchange(upload_of(revoked.access.encoded, "")).code, UNAUTHORIZED);
    elapsed += SECOND;
    log_in(mint(""));
}

TEST(a_list_can_start_again_in_the_middle_of_a_hash)
{
    server_start();
    caller who = log_in(mint(""));
    bytes list = list_with(1, who.access.encoded, 0);
    edgeauth_response refusal = {.code = UNAUTHORIZED, .payload = list};
    CHECK_INT(edgeauth_server_revoke(server.object, tick(), &refusal), EDGEAUTH_ERR_ISSUER_REFUSED);
    CHECK_INT(revoke_block(cbor("{0: [h'01']}"), 0, 16), EDGEAUTH_ERR_UNSUPPORTED);
    CHECK_OK(revoke_block(list, 0, 16));
    CHECK(is_served(&who));
    for (uint32_t offset = 0; offset < list.length; offset += 16) {
        CHECK_OK(revoke_block(list, offset, 16));
    }
    CHECK(!is_served(&who));
}
