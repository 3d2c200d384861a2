/*
 * pkcs11_store.c
 *		The store pkcs11:URI, which keeps each share in a private data object of a token.
 *
 * A share that a key of the token had wrapped would need the key directory too.
 * An object that is labelled with the share's name can be found from a backup
 * alone (K5), and listed (K4).
 */
#include "postgres.h"

#include <signal.h>

#include "keystore/child.h"
#include "keystore/pkcs11_token.h"
#include "keystore/pkcs11_uri.h"
#include "keystore/share_record.h"

#define APPLICATION "securekv"
#define MAX_LABEL 128

/* What makes an object ours, and then its label and its value. */
#define KIND_ATTRIBUTES 4
#define ALL_ATTRIBUTES (KIND_ATTRIBUTES + 2)

typedef struct Request
{
	const SkvShelf *shelf;
	const char *uri;
	int (*action)(const SkvToken *token, const struct Request *request);
	bool writes;
	const SkvKey *share;
} Request;

static void
describe(CK_ATTRIBUTE attributes[ALL_ATTRIBUTES], const char *name, SkvShareRecord *value)
{
	static CK_OBJECT_CLASS class = CKO_DATA;
	static CK_BBOOL yes = CK_TRUE;
	const CK_ATTRIBUTE ours[ALL_ATTRIBUTES] = {
		{CKA_CLASS, &class, sizeof(class)},
		{CKA_TOKEN, &yes, sizeof(yes)},
		{CKA_PRIVATE, &yes, sizeof(yes)},
		{CKA_APPLICATION, APPLICATION, strlen(APPLICATION)},
		{CKA_LABEL, unconstify(char *, name), name ? strlen(name) : 0},
		{CKA_VALUE, value, sizeof(*value)}};

	memcpy(attributes, ours, sizeof(ours));
}

/* Starts a search for the objects of a name, or for all of ours. */
static CK_RV
begin_search(const SkvToken *token, const char *name)
{
	CK_ATTRIBUTE attributes[ALL_ATTRIBUTES];

	describe(attributes, name, NULL);
	return token->module->C_FindObjectsInit(token->session, attributes,
											KIND_ATTRIBUTES + (name != NULL));
}

/* Gives CK_INVALID_HANDLE at the end. */
static CK_RV
next_object(const SkvToken *token, CK_OBJECT_HANDLE *object)
{
	CK_ULONG count = 0;
	CK_RV code = token->module->C_FindObjects(token->session, object, 1, &count);

	if (count == 0)
		*object = CK_INVALID_HANDLE;
	return code;
}

static CK_RV
find_object(const SkvToken *token, const char *name, CK_OBJECT_HANDLE *object)
{
	CK_RV code = begin_search(token, name);

	if (code == CKR_OK)
		code = next_object(token, object);
	return code == CKR_OK ? token->module->C_FindObjectsFinal(token->session) : code;
}

static int
put_share(const SkvToken *token, const Request *request)
{
	CK_ATTRIBUTE attributes[ALL_ATTRIBUTES];
	SkvShareRecord record;
	CK_OBJECT_HANDLE object;
	CK_RV code;

	skv_share_record_fill(&record, request->shelf->generation, request->share);
	describe(attributes, request->shelf->name, &record);
	code = token->module->C_CreateObject(token->session, attributes, ALL_ATTRIBUTES, &object);
	return code == CKR_OK ? SKV_ANSWER_DONE : skv_token_fail("store the share", code);
}

static int
get_share(const SkvToken *token, const Request *request)
{
	SkvShareRecord record;
	CK_ATTRIBUTE value = {CKA_VALUE, &record, sizeof(record)};
	CK_OBJECT_HANDLE object;
	CK_RV code = find_object(token, request->shelf->name, &object);

	if (code == CKR_OK && object == CK_INVALID_HANDLE)
		return SKV_ANSWER_ABSENT;
	if (code == CKR_OK)
		code = token->module->C_GetAttributeValue(token->session, object, &value, 1);
	if (code != CKR_OK)
		return skv_token_fail("read the share", code);
	if (!skv_share_record_is_sound(&record, value.ulValueLen))
		return skv_child_fail("the share's object is damaged");
	return skv_child_give(&record.share);
}

/* A label need not be unique, so this ends only when the token finds no more. */
static int
remove_share(const SkvToken *token, const Request *request)
{
	CK_OBJECT_HANDLE destroyed = CK_INVALID_HANDLE;
	CK_OBJECT_HANDLE object;
	CK_RV code;

	while ((code = find_object(token, request->shelf->name, &object)) == CKR_OK)
	{
		if (object == CK_INVALID_HANDLE)
			return destroyed != CK_INVALID_HANDLE ? SKV_ANSWER_DONE : SKV_ANSWER_ABSENT;
		if (object == destroyed)
			return skv_child_fail("its token still has the share that it claims to have destroyed");
		code = token->module->C_DestroyObject(token->session, object);
		if (code != CKR_OK)
			break;
		destroyed = object;
	}
	return skv_token_fail("destroy the share", code);
}

static CK_RV
name_if_wanted(const SkvToken *token, CK_OBJECT_HANDLE object, const char *prefix)
{
	char name[MAX_LABEL + 1] = {0};
	SkvShareRecord record = {0};
	CK_ATTRIBUTE label = {CKA_LABEL, name, MAX_LABEL};
	CK_ATTRIBUTE value = {CKA_VALUE, &record, sizeof(record)};
	CK_RV code = token->module->C_GetAttributeValue(token->session, object, &label, 1);

	if (code == CKR_OK && strncmp(name, prefix, strlen(prefix)) == 0)
	{
		(void) token->module->C_GetAttributeValue(token->session, object, &value, 1);
		(void) skv_child_name_share(record.generation, name, (int) strcspn(name, "\n"));
	}

	/* It is no share, or its owner has just destroyed it. */
	return code == CKR_BUFFER_TOO_SMALL || code == CKR_OBJECT_HANDLE_INVALID ? CKR_OK : code;
}

static int
list_shares(const SkvToken *token, const Request *request)
{
	CK_OBJECT_HANDLE object;
	CK_RV code = begin_search(token, NULL);

	while (code == CKR_OK && (code = next_object(token, &object)) == CKR_OK &&
		   object != CK_INVALID_HANDLE)
		code = name_if_wanted(token, object, request->shelf->name);
	return code == CKR_OK ? SKV_ANSWER_DONE : skv_token_fail("search its token", code);
}

static int
serve(const void *argument)
{
	const Request *request = argument;
	int answer = SKV_ANSWER_FAILED;
	SkvToken token;

	(void) signal(SIGPIPE, SIG_IGN);
	if (skv_token_open(request->uri, request->writes, &token))
		answer = request->action(&token, request);
	skv_token_close(&token);
	return answer;
}

/* The name may have come from a key file or the keyring, and so is checked again. */
static bool
address(SkvShelf *shelf, Request *request)
{
	request->shelf = shelf;
	request->uri = psprintf("pkcs11:%s", shelf->argument);
	shelf->failure = skv_pkcs11_uri_fault(shelf->argument);
	return shelf->failure == NULL;
}

static SkvAnswer
ask(SkvShelf *shelf, Request request, SkvKey *out)
{
	return address(shelf, &request) ? skv_child_ask(serve, &request, out, &shelf->failure)
									: SKV_ANSWER_FAILED;
}

static void
pkcs11_check(const char *argument)
{
	const char *fault = skv_pkcs11_uri_fault(argument);

	if (fault != NULL)
		ereport(ERROR,
				(errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("invalid PKCS#11 key store"),
				 errdetail("The URI is refused because %s.", fault),
				 errhint("Write it as pkcs11:token=LABEL?pin-source=/path/of/a/private/file.")));
}

static bool
pkcs11_get(SkvShelf *shelf, SkvKey *share)
{
	return ask(shelf, (Request){.action = get_share}, share) == SKV_ANSWER_DONE;
}

static bool
pkcs11_put(SkvShelf *shelf, const SkvKey *share)
{
	return ask(shelf, (Request){.action = put_share, .writes = true, .share = share}, NULL) ==
		   SKV_ANSWER_DONE;
}

static SkvAnswer
pkcs11_remove(SkvShelf *shelf)
{
	return ask(shelf, (Request){.action = remove_share, .writes = true}, NULL);
}

static List *
pkcs11_list(SkvShelf *shelf)
{
	Request request = {.action = list_shares};
	List *shares =
		address(shelf, &request) ? skv_child_list(serve, &request, &shelf->failure) : NIL;

	if (shelf->failure != NULL)
		ereport(
			WARNING,
			(errcode(ERRCODE_SYSTEM_ERROR),
			 errmsg("could not list the shares of key store %s: %s", request.uri, shelf->failure),
			 errhint("A share that another server has left there would go unnoticed.")));
	return shares;
}

const SkvStore skv_pkcs11_store = {.check = pkcs11_check,
								   .get = pkcs11_get,
								   .put = pkcs11_put,
								   .remove = pkcs11_remove,
								   .list = pkcs11_list};
