/* The client's block-wise transfers. */
#include "kit/kit.h"

static message block(uint64_t value, size_t length, const char *etag)
{
    return with_number(with_option(reply_with(CONTENT, random_bytes(length)), ETAG, text(etag)), BLOCK2, value);
}

static message first_block(void)
{
    return block(BLOCK(0, MORE, 0), 16, "a");
}

static message challenge(void)
{
    return with_option(reply_with(UNAUTHORIZED, ABSENT), ECHO, random_bytes(8));
}

static probe *start_upload(size_t length)
{
    client.config.block_size = 64;
    client_start();
    probe *put = new_probe(EDGEAUTH_PUT, "/file");
    put->request.payload = random_bytes(length);
    put->request.content_format = 42;
    return queue(put);
}

static void continue_with(outgoing request, uint64_t block1)
{
    respond(request, with_number(reply_with(CONTINUE, ABSENT), BLOCK1, block1));
}

TEST(an_upload_follows_the_servers_block_size_and_gets_a_response_in_blocks)
{
    probe *put = start_upload(100);
    outgoing first = next_request();
    CHECK(number_option(first.inner, BLOCK1) == BLOCK(0, MORE, 2) && number_option(first.inner, CONTENT_FORMAT) == 42);
    CHECK_INT(number_option(first.inner, BLOCK2), -1);
    continue_with(first, BLOCK(0, MORE, 1));
    outgoing second = client_next();
    CHECK_INT(number_option(second.inner, BLOCK1), BLOCK(2, MORE, 1));
    continue_with(second, BLOCK(2, MORE, 6));
    outgoing third = client_next();
    CHECK_INT(number_option(third.inner, BLOCK1), BLOCK(3, 0, 1));
    CHECK_BYTES(JOIN(first.inner.payload, second.inner.payload, third.inner.payload), put->request.payload);
    CHECK_INT(number_option(third.inner, REQUEST_TAG), number_option(first.inner, REQUEST_TAG));

    respond(third, first_block());
    outgoing fourth = client_next();
    CHECK(number_option(fourth.inner, BLOCK2) == BLOCK(1, 0, 0) && number_option(fourth.inner, BLOCK1) == -1);
    CHECK_INT(fourth.inner.payload.length, 0);
    respond(fourth, block(BLOCK(1, 0, 0), 3, "a"));
    CHECK(put->results == 1 && put->status == EDGEAUTH_SUCCESS && put->body.length == 19);
}

TEST(an_upload_starts_again_with_a_new_tag_after_a_restart)
{
    start_upload(200);
    outgoing first = next_request();
    continue_with(first, BLOCK(0, MORE, 2));
    respond_unprotected(client_next(), reply_with(UNAUTHORIZED, ABSENT));
    outgoing again = next_request();
    CHECK_INT(number_option(again.inner, BLOCK1), BLOCK(0, MORE, 2));
    CHECK(number_option(again.inner, REQUEST_TAG) != number_option(first.inner, REQUEST_TAG));
}

TEST(an_upload_ends_at_an_error_or_at_a_success_that_comes_too_early)
{
    probe *put = start_upload(200);
    respond(next_request(), reply_with(TOO_LARGE, ABSENT));
    CHECK(put->status == EDGEAUTH_SUCCESS && put->code == TOO_LARGE);
    queue(put);
    respond(next_request(), reply_with(CHANGED, ABSENT));
    CHECK_INT(put->status, EDGEAUTH_ERR_MALFORMED);
}

TEST(a_download_can_have_the_largest_blocks)
{
    client_start();
    start(EDGEAUTH_GET, "/file");
    respond(next_request(), block(BLOCK(0, MORE, 6), 1024, "a"));
    CHECK_INT(number_option(client_next().inner, BLOCK2), BLOCK(1, 0, 6));
}

TEST(a_block_that_does_not_follow_is_refused)
{
    const message second_blocks[] = {
        block(BLOCK(0, MORE, 0), 16, "a"),
        block(BLOCK(2, 0, 0), 16, "a"),
        block(BLOCK(1, MORE, 0), 15, "a"),
        block(BLOCK(1, MORE, 0), 17, "a"),
    };
    const message first_blocks[] = {block(BLOCK(0, 0, 7), 1, "a"), block(BLOCK(0, MORE, 0), 16, "nine byte")};
    client_start();
    for (size_t i = 0; i < COUNT(second_blocks); i++) {
        probe *get = start(EDGEAUTH_GET, "/file");
        respond(next_request(), first_block());
        respond(next_request(), second_blocks[i]);
        CHECK_INT(get->status, EDGEAUTH_ERR_MALFORMED);
    }
    for (size_t i = 0; i < COUNT(first_blocks); i++) {
        probe *get = start(EDGEAUTH_GET, "/file");
        respond(next_request(), first_blocks[i]);
        CHECK_INT(get->status, EDGEAUTH_ERR_MALFORMED);
    }
}

TEST(a_body_that_changes_between_blocks_is_fetched_again_but_not_for_ever)
{
    client_start();
    probe *get = start(EDGEAUTH_GET, "/file");
    for (int count = 0; count < 6; count++) {
        outgoing request = next_request();
        CHECK_INT(number_option(request.inner, BLOCK2), -1);
        respond(request, first_block());
        respond(client_next(), block(BLOCK(1, 0, 0), 1, "b"));
    }
    CHECK_INT(get->status, EDGEAUTH_ERR_INTERRUPTED);
    CHECK(client_is_silent());
}

TEST(an_upload_that_is_always_refused_at_its_second_block_ends)
{
    probe *put = start_upload(200);
    for (int count = 0; count < 6; count++) {
        continue_with(next_request(), BLOCK(0, MORE, 2));
        respond_unprotected(client_next(), reply_with(UNAUTHORIZED, ABSENT));
    }
    CHECK_INT(put->status, EDGEAUTH_ERR_SERVER_REFUSED);
}

TEST(every_block_may_be_challenged)
{
    probe *put = start_upload(10 * 64);
    for (uint64_t number = 0; number < 10; number++) {
        respond(next_request(), challenge());
        outgoing again = client_next();
        CHECK_BYTES(again.inner.payload, slice(put->request.payload, number * 64, 64));
        respond(again, with_number(reply_with(CHANGED, ABSENT), BLOCK1, BLOCK(number, 0, 2)));
    }
    CHECK(put->results == 1 && put->code == CHANGED);
}

TEST(a_post_whose_response_breaks_off_is_not_repeated)
{
    const message breaks[] = {block(BLOCK(1, 0, 0), 1, "b"), reply_with(UNAUTHORIZED, ABSENT)};
    client_start();
    for (size_t i = 0; i < COUNT(breaks); i++) {
        probe *post = start(EDGEAUTH_POST, "/file");
        respond(next_request(), first_block());
        respond(client_next(), breaks[i]);
        CHECK_INT(post->status, EDGEAUTH_ERR_INTERRUPTED);
        CHECK(client_is_silent());
    }
}

TEST(a_renewal_waits_for_the_last_block)
{
    client_start();
    start(EDGEAUTH_GET, "/file");
    respond(next_request(), first_block());
    elapsed += (LIFETIME - 1) * SECOND;
    CHECK_INT(number_option(client_next().inner, BLOCK2), BLOCK(1, 0, 0));
}

static void cancel(probe *self, const edgeauth_response *response)
{
    CHECK(response->has_more);
    CHECK_OK(edgeauth_client_cancel(client.object, &self->request));
    memset(&self->request, 0xff, sizeof self->request);
}

TEST(a_callback_can_cancel_between_blocks)
{
    client_start();
    start(EDGEAUTH_GET, "/file")->then = cancel;
    respond(next_request(), first_block());
    CHECK(client_is_silent());
}
