/* cgo cannot write const. With these typedefs, the exported Go functions get the same types as in edgeauth.h, so the
 * compiler checks that the two agree. */
#include <stdlib.h>
#include "edgeauth.h"
typedef const char const_char;
typedef const uint8_t const_byte;
typedef const edgeauth_mint_request const_mint_request;
