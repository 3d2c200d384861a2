/*
 * pkcs11_token.c
 *		A session with the token that a URI names.
 *
 * p11-kit and its modules are loaded only here, after fork().  So no server
 * process has a module's threads or state, and one that uses no token does not
 * need the library.  Its functions are declared here as it is not linked; the
 * library's version number vouches for them.
 */
#include "postgres.h"

#include <dlfcn.h>

#include "keystore/child.h"
#include "keystore/pkcs11_pin.h"
#include "keystore/pkcs11_token.h"

#define LIBRARY "libp11-kit.so.0"
#define URI_FOR_ANY 0xffff
#define ANY_SLOT ((CK_SLOT_ID) -1)
#define MAX_SLOTS 1024

typedef struct Uri Uri;

static struct
{
	CK_FUNCTION_LIST **(*modules_load)(const char *reserved, int flags);
	CK_RV (*module_initialize)(CK_FUNCTION_LIST *module);
	CK_RV (*module_finalize)(CK_FUNCTION_LIST *module);
	char *(*module_get_name)(CK_FUNCTION_LIST *module);
	const char *(*strerror)(CK_RV code);
	Uri *(*uri_new)(void);
	int (*uri_parse)(const char *text, int type, Uri *uri);
	int (*uri_any_unrecognized)(Uri *uri);
	const char *(*uri_get_pin_source)(const Uri *uri);
	const char *(*uri_get_module_name)(const Uri *uri);
	CK_SLOT_ID (*uri_get_slot_id)(Uri *uri);
	int (*uri_match_module_info)(const Uri *uri, const CK_INFO *info);
	int (*uri_match_slot_info)(const Uri *uri, const CK_SLOT_INFO *info);
	int (*uri_match_token_info)(const Uri *uri, const CK_TOKEN_INFO *info);
} kit;

/* The tokens that match a URI, and the last of them. */
typedef struct Search
{
	Uri *uri;
	int count;
	CK_FUNCTION_LIST *module;
	CK_SLOT_ID slot;
	CK_TOKEN_INFO info;
	CK_RV trouble; /* of a module that could not be asked */
} Search;

#define FIND(name) ((*(void **) &kit.name = dlsym(library, "p11_kit_" #name)) != NULL)

static bool
load_kit(void)
{
	void *library = dlopen(LIBRARY, RTLD_NOW | RTLD_LOCAL);

	return library != NULL && FIND(modules_load) && FIND(module_initialize) &&
		   FIND(module_finalize) && FIND(module_get_name) && FIND(strerror) && FIND(uri_new) &&
		   FIND(uri_parse) && FIND(uri_any_unrecognized) && FIND(uri_get_pin_source) &&
		   FIND(uri_get_module_name) && FIND(uri_get_slot_id) && FIND(uri_match_module_info) &&
		   FIND(uri_match_slot_info) && FIND(uri_match_token_info);
}

int
skv_token_fail(const char *action, CK_RV code)
{
	return skv_child_fail("could not %s: %s (0x%lx)", action, kit.strerror(code), code);
}

static void
search_slot(Search *search, CK_FUNCTION_LIST *module, CK_SLOT_ID slot)
{
	CK_SLOT_ID wanted = kit.uri_get_slot_id(search->uri);
	CK_SLOT_INFO about_slot;
	CK_TOKEN_INFO about_token;

	if ((wanted != ANY_SLOT && wanted != slot) ||
		module->C_GetSlotInfo(slot, &about_slot) != CKR_OK ||
		!kit.uri_match_slot_info(search->uri, &about_slot) ||
		module->C_GetTokenInfo(slot, &about_token) != CKR_OK ||
		(about_token.flags & CKF_TOKEN_INITIALIZED) == 0 ||
		!kit.uri_match_token_info(search->uri, &about_token))
		return;
	search->count++;
	search->module = module;
	search->slot = slot;
	search->info = about_token;
}

static void
search_module(Search *search, CK_FUNCTION_LIST *module)
{
	const char *wanted = kit.uri_get_module_name(search->uri);
	char *name = kit.module_get_name(module);
	bool passed_over = wanted != NULL && (name == NULL || strcmp(name, wanted) != 0);
	CK_SLOT_ID slots[MAX_SLOTS];
	CK_ULONG count = MAX_SLOTS;
	CK_INFO info;
	CK_RV code;

	free(name);
	if (passed_over)
		return;
	code = kit.module_initialize(module);
	if (code == CKR_OK)
		code = module->C_GetInfo(&info);
	if (code == CKR_OK && kit.uri_match_module_info(search->uri, &info) &&
		(code = module->C_GetSlotList(CK_TRUE, slots, &count)) == CKR_OK)
	{
		for (CK_ULONG i = 0; i < count; i++)
			search_slot(search, module, slots[i]);
	}
	if (code != CKR_OK)
		search->trouble = code;
	if (search->module != module)
		(void) kit.module_finalize(module);
}

static bool
find_token(Search *search)
{
	CK_FUNCTION_LIST **modules = kit.modules_load(NULL, 0);

	for (int i = 0; modules != NULL && modules[i] != NULL; i++)
		search_module(search, modules[i]);
	if (search->count > 1)
		(void) skv_child_fail("%d tokens match it", search->count);
	else if (search->count == 0 && search->trouble != CKR_OK)
		(void) skv_token_fail("find its token, nor start one of p11-kit's modules",
							  search->trouble);
	else if (search->count == 0)
		(void) skv_child_fail("none of p11-kit's modules has its token");
	return search->count == 1;
}

static bool
log_in(const SkvToken *token, const CK_TOKEN_INFO *info, SkvPin *pin)
{
	SkvBytes identity = skv_bytes(info, offsetof(CK_TOKEN_INFO, flags));
	CK_FLAGS danger = CKF_USER_PIN_FINAL_TRY | (skv_pin_can_note() ? 0 : CKF_USER_PIN_COUNT_LOW);
	CK_RV code = CKR_PIN_INCORRECT;
	bool refused = skv_pin_was_refused(pin, identity);

	if (!refused && (info->flags & danger) != 0)
	{
		(void) skv_child_fail("its token has had wrong PINs, and more could lock it; log in once "
							  "with the token's own tools");
		return false;
	}
	if (!refused)
	{
		code = token->module->C_Login(token->session, CKU_USER, pin->bytes, pin->len);
		refused = code == CKR_PIN_INCORRECT || code == CKR_PIN_INVALID || code == CKR_PIN_LEN_RANGE;
		skv_pin_note(pin, identity, refused);
	}
	if (code == CKR_OK || code == CKR_USER_ALREADY_LOGGED_IN)
		return true;
	if (refused)
		(void) skv_child_fail("its token has refused the PIN, which is not tried again until "
							  "\"%s\" is written or touched",
							  pin->path);
	else
		(void) skv_token_fail("log in", code);
	return false;
}

bool
skv_token_open(const char *uri, bool to_write, SkvToken *token)
{
	Search search = {0};
	SkvPin pin;
	CK_RV code;

	*token = (SkvToken){0};
	if (!load_kit())
	{
		(void) skv_child_fail("could not load p11-kit: %s", dlerror());
		return false;
	}
	search.uri = kit.uri_new();
	if (search.uri == NULL || kit.uri_parse(uri, URI_FOR_ANY, search.uri) != 0 ||
		kit.uri_any_unrecognized(search.uri) || kit.uri_get_pin_source(search.uri) == NULL)
	{
		(void) skv_child_fail("p11-kit does not accept its URI");
		return false;
	}
	if (!skv_pin_read(kit.uri_get_pin_source(search.uri), &pin) || !find_token(&search))
		return false;

	token->module = search.module;
	code = token->module->C_OpenSession(search.slot,
										CKF_SERIAL_SESSION | (to_write ? CKF_RW_SESSION : 0), NULL,
										NULL, &token->session);
	if (code == CKR_OK)
		return log_in(token, &search.info, &pin);
	(void) skv_token_fail("open a session", code);
	return false;
}

/* A token may have few sessions, and keep those of a client that just exits. */
void
skv_token_close(const SkvToken *token)
{
	if (token->module == NULL)
		return;
	if (token->session != CK_INVALID_HANDLE)
		(void) token->module->C_CloseSession(token->session);
	(void) kit.module_finalize(token->module);
}
