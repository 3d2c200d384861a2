/*
 * tpm_store.c
 *		The store tpm:TCTI, which keeps each share in an NV index of a TPM 2.0.
 *
 * A blob that the TPM had sealed would open for ever, wherever a copy was kept;
 * an index that is overwritten is gone.  The entry's note holds the index and
 * its random authorisation.  Both cross the bus only inside a salted session
 * with parameter encryption.
 *
 * All talk with the TPM is in a child process, because tpm2-tss waits for ever
 * for a frozen one.  Children take turns by a lock on the key directory, since
 * a TPM without a resource manager serves one client at a time.
 */
#include "postgres.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/file.h>
#include <tss2/tss2_esys.h>
#include <tss2/tss2_rc.h>
#include <tss2/tss2_tctildr.h>

#include "crypto/random.h"
#include "keystore/child.h"
#include "keystore/settings.h"

/* The range of indexes that the TCG leaves to the TPM's owner. */
#define FIRST_INDEX 0x01000000U
#define INDEX_COUNT 0x00400000U

#define ATTRIBUTES (TPMA_NV_AUTHREAD | TPMA_NV_AUTHWRITE | TPMA_NV_NO_DA | TPMA_NV_WRITEALL)

typedef struct Note
{
	SkvKey authorisation;
	uint32 index;
} Note;

StaticAssertDecl(sizeof(Note) == 36 && sizeof(Note) <= SKV_NOTE_SIZE, "stored size");

typedef struct Tpm
{
	ESYS_CONTEXT *context;
	ESYS_TR session;
	ESYS_TR index;
	TPM2_HANDLE handle;
	TPM2B_AUTH authorisation;
	SkvKey share;
} Tpm;

typedef struct Request
{
	const SkvShelf *shelf;
	TSS2_RC (*action)(Tpm *tpm);
	const SkvKey *in;
	bool gives_share;
} Request;

/* tpm2-tss would also run a program, or load any library, that a TCTI names. */
static bool
is_known_tcti(const char *tcti)
{
	static const char *const names[] = {"device", "tabrmd", "swtpm", "mssim"};
	size_t len = strcspn(tcti, ":");

	for (size_t i = 0; i < lengthof(names); i++)
	{
		if (len == strlen(names[i]) && strncmp(tcti, names[i], len) == 0)
			return true;
	}
	return false;
}

/* A response code without the number of the handle, session or parameter at fault. */
static TSS2_RC
bare(TSS2_RC code)
{
	return (code & TPM2_RC_FMT1) != 0 ? code & ~(TPM2_RC_N_MASK | TPM2_RC_P) : code;
}

static TSS2_RC
start_session(Tpm *tpm)
{
	const TPM2B_SENSITIVE_CREATE no_secret = {0};
	const TPML_PCR_SELECTION no_registers = {0};
	const TPMT_SYM_DEF cipher = {
		.algorithm = TPM2_ALG_AES, .keyBits.aes = 128, .mode.aes = TPM2_ALG_CFB};
	const TPM2B_PUBLIC salting_key = {
		.publicArea = {
			.type = TPM2_ALG_ECC,
			.nameAlg = TPM2_ALG_SHA256,
			.objectAttributes = TPMA_OBJECT_DECRYPT | TPMA_OBJECT_FIXEDTPM |
								TPMA_OBJECT_FIXEDPARENT | TPMA_OBJECT_SENSITIVEDATAORIGIN |
								TPMA_OBJECT_USERWITHAUTH | TPMA_OBJECT_NODA,
			.parameters.eccDetail = {.symmetric.algorithm = TPM2_ALG_NULL,
									 .scheme.scheme = TPM2_ALG_NULL,
									 .curveID = TPM2_ECC_NIST_P256,
									 .kdf.scheme = TPM2_ALG_NULL},
		}};
	ESYS_TR key;
	TSS2_RC code = Esys_CreatePrimary(tpm->context, ESYS_TR_RH_NULL, ESYS_TR_PASSWORD, ESYS_TR_NONE,
									  ESYS_TR_NONE, &no_secret, &salting_key, NULL, &no_registers,
									  &key, NULL, NULL, NULL, NULL);

	if (code != TSS2_RC_SUCCESS)
		return code;
	code = Esys_StartAuthSession(tpm->context, key, ESYS_TR_NONE, ESYS_TR_NONE, ESYS_TR_NONE,
								 ESYS_TR_NONE, NULL, TPM2_SE_HMAC, &cipher, TPM2_ALG_SHA256,
								 &tpm->session);
	(void) Esys_FlushContext(tpm->context, key);
	return code;
}

static void
flush_all(Tpm *tpm, TPM2_HANDLE first)
{
	TPMS_CAPABILITY_DATA *found;
	TSS2_SYS_CONTEXT *system;

	if (Esys_GetSysContext(tpm->context, &system) != TSS2_RC_SUCCESS ||
		Esys_GetCapability(tpm->context, ESYS_TR_NONE, ESYS_TR_NONE, ESYS_TR_NONE, TPM2_CAP_HANDLES,
						   first, TPM2_MAX_CAP_HANDLES, NULL, &found) != TSS2_RC_SUCCESS)
		return;
	for (uint32 i = 0; i < found->data.handles.count; i++)
		(void) Tss2_Sys_FlushContext(system, found->data.handles.handle[i]);
	Esys_Free(found);
}

static TSS2_RC
begin(Tpm *tpm)
{
	/* A frozen TPM runs the command that it was given when it thaws: let that take no handle. */
	TSS2_RC code = Esys_GetRandom(tpm->context, ESYS_TR_NONE, ESYS_TR_NONE, ESYS_TR_NONE, 1, NULL);

	if (code == TSS2_RC_SUCCESS)
		code = start_session(tpm);

	/*
	 * Handles left by clients that were killed.  A resource manager shows us no
	 * other client's handles, and without one there is no other client now.
	 */
	if (code == TPM2_RC_OBJECT_MEMORY || code == TPM2_RC_SESSION_MEMORY)
	{
		flush_all(tpm, (TPM2_HANDLE) TPM2_HT_TRANSIENT << TPM2_HR_SHIFT);
		flush_all(tpm, (TPM2_HANDLE) TPM2_HT_LOADED_SESSION << TPM2_HR_SHIFT);
		code = start_session(tpm);
	}
	return code;
}

/* The session, set to encrypt the next command's first parameter, its answer's, or neither. */
static ESYS_TR
session(Tpm *tpm, TPMA_SESSION encryption)
{
	(void) Esys_TRSess_SetAttributes(tpm->context, tpm->session,
									 TPMA_SESSION_CONTINUESESSION | encryption, 0xff);
	return tpm->session;
}

/* Finds our index.  One of another shape is someone else's, and is not even tried. */
static TSS2_RC
find_index(Tpm *tpm)
{
	TPM2B_NV_PUBLIC *shape;
	bool ours;
	TSS2_RC code = Esys_TR_FromTPMPublic(tpm->context, tpm->handle, ESYS_TR_NONE, ESYS_TR_NONE,
										 ESYS_TR_NONE, &tpm->index);

	if (code == TSS2_RC_SUCCESS)
		code = Esys_NV_ReadPublic(tpm->context, tpm->index, ESYS_TR_NONE, ESYS_TR_NONE,
								  ESYS_TR_NONE, &shape, NULL);
	if (code != TSS2_RC_SUCCESS)
		return code;
	ours = (shape->nvPublic.attributes & ~TPMA_NV_WRITTEN) == ATTRIBUTES &&
		   shape->nvPublic.dataSize == SKV_KEY_SIZE;
	Esys_Free(shape);
	return ours ? Esys_TR_SetAuth(tpm->context, tpm->index, &tpm->authorisation) : TPM2_RC_HANDLE;
}

static TSS2_RC
write_index(Tpm *tpm)
{
	TPM2B_MAX_NV_BUFFER contents = {.size = SKV_KEY_SIZE};

	memcpy(contents.buffer, tpm->share.bytes, SKV_KEY_SIZE);
	return Esys_NV_Write(tpm->context, tpm->index, tpm->index, session(tpm, TPMA_SESSION_DECRYPT),
						 ESYS_TR_NONE, ESYS_TR_NONE, &contents, 0);
}

static TSS2_RC
put_share(Tpm *tpm)
{
	const TPM2B_NV_PUBLIC shape = {.nvPublic = {.nvIndex = tpm->handle,
												.nameAlg = TPM2_ALG_SHA256,
												.attributes = ATTRIBUTES,
												.dataSize = SKV_KEY_SIZE}};
	TSS2_RC code =
		Esys_NV_DefineSpace(tpm->context, ESYS_TR_RH_OWNER, session(tpm, TPMA_SESSION_DECRYPT),
							ESYS_TR_NONE, ESYS_TR_NONE, &tpm->authorisation, &shape, &tpm->index);

	return code == TSS2_RC_SUCCESS ? write_index(tpm) : code;
}

static TSS2_RC
get_share(Tpm *tpm)
{
	TPM2B_MAX_NV_BUFFER *contents;
	TSS2_RC code = find_index(tpm);

	if (code == TSS2_RC_SUCCESS)
		code =
			Esys_NV_Read(tpm->context, tpm->index, tpm->index, session(tpm, TPMA_SESSION_ENCRYPT),
						 ESYS_TR_NONE, ESYS_TR_NONE, SKV_KEY_SIZE, 0, &contents);
	if (code != TSS2_RC_SUCCESS)
		return code;
	memcpy(tpm->share.bytes, contents->buffer, SKV_KEY_SIZE);
	Esys_Free(contents);
	return code;
}

/* Writing the zeros also proves that the index is ours to give up. */
static TSS2_RC
remove_share(Tpm *tpm)
{
	TSS2_RC code = find_index(tpm);

	if (code == TSS2_RC_SUCCESS)
		code = write_index(tpm);
	if (code == TSS2_RC_SUCCESS)
		code = Esys_NV_UndefineSpace(tpm->context, ESYS_TR_RH_OWNER, tpm->index, session(tpm, 0),
									 ESYS_TR_NONE, ESYS_TR_NONE);
	return code;
}

static int
serve(const void *argument)
{
	const Request *request = argument;
	Tpm tpm = {.session = ESYS_TR_NONE, .authorisation.size = SKV_KEY_SIZE};
	TSS2_TCTI_CONTEXT *connection = NULL;
	TSS2_RC code;
	Note note;

	memcpy(&note, request->shelf->note, sizeof(note));
	memcpy(tpm.authorisation.buffer, note.authorisation.bytes, SKV_KEY_SIZE);
	tpm.handle = note.index;
	if (request->in != NULL)
		tpm.share = *request->in;

	/* At its trace level the library would log the share. */
	setenv("TSS2_LOG", "all+none", 1);
	(void) signal(SIGPIPE, SIG_IGN);
	(void) flock(open(skv_key_directory, O_RDONLY), LOCK_EX);

	code = Tss2_TctiLdr_Initialize(request->shelf->argument, &connection);
	if (code == TSS2_RC_SUCCESS)
		code = Esys_Initialize(&tpm.context, connection, NULL);
	if (code == TSS2_RC_SUCCESS)
		code = begin(&tpm);
	if (code == TSS2_RC_SUCCESS)
		code = request->action(&tpm);

	if (tpm.session != ESYS_TR_NONE)
		(void) Esys_FlushContext(tpm.context, tpm.session);
	if (tpm.context != NULL)
		Esys_Finalize(&tpm.context);
	Tss2_TctiLdr_Finalize(&connection);

	if (code == TSS2_RC_SUCCESS)
		return request->gives_share ? skv_child_give(&tpm.share) : SKV_ANSWER_DONE;
	if (request->in == NULL && bare(code) == TPM2_RC_HANDLE)
		return SKV_ANSWER_ABSENT;
	return skv_child_fail("%s", Tss2_RC_Decode(code));
}

static SkvAnswer
ask(SkvShelf *shelf, TSS2_RC (*action)(Tpm *), const SkvKey *in, SkvKey *out)
{
	Request request = {shelf, action, in, out != NULL};

	if (is_known_tcti(shelf->argument))
		return skv_child_ask(serve, &request, out, &shelf->failure);
	shelf->failure = "its TCTI is not allowed";
	return SKV_ANSWER_FAILED;
}

static void
tpm_check(const char *tcti)
{
	if (!is_known_tcti(tcti))
		ereport(ERROR,
				(errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				 errmsg("TCTI \"%s\" is not allowed", tcti),
				 errhint("Use device, tabrmd, swtpm or mssim, as in tpm:device:/dev/tpmrm0.")));
}

static void
tpm_prepare(SkvShelf *shelf, const SkvKey *share)
{
	uint32 index;

	skv_random_key((SkvKey *) (shelf->note + offsetof(Note, authorisation)));
	skv_random(&index, sizeof(index));
	index = FIRST_INDEX + index % INDEX_COUNT;
	memcpy(shelf->note + offsetof(Note, index), &index, sizeof(index));
}

static bool
tpm_get(SkvShelf *shelf, SkvKey *share)
{
	return ask(shelf, get_share, NULL, share) == SKV_ANSWER_DONE;
}

static bool
tpm_put(SkvShelf *shelf, const SkvKey *share)
{
	return ask(shelf, put_share, share, NULL) == SKV_ANSWER_DONE;
}

static SkvAnswer
tpm_remove(SkvShelf *shelf)
{
	return ask(shelf, remove_share, NULL, NULL);
}

const SkvStore skv_tpm_store = {.check = tpm_check,
								.prepare = tpm_prepare,
								.get = tpm_get,
								.put = tpm_put,
								.remove = tpm_remove};
