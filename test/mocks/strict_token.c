/*
 * strict_token.c
 *		A PKCS#11 module that is SoftHSM, but for what that cannot be made to do.
 *
 * Its state is in the directory $SKV_TOKEN_STATE.  The file "wrong" gains a byte for each wrong
 * PIN since the last right one, and three lock the token.  While the file "frozen" exists no
 * login returns, and while "stubborn" does no object is destroyed, though that seems to succeed.
 * While "quitter" does, the module ends its process with status 0 instead.
 */
#include <dlfcn.h>
#include <fcntl.h>
#include <p11-kit-1/p11-kit/pkcs11.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define SOFTHSM "/usr/lib/softhsm/libsofthsm2.so"
#define TRIES 3

static CK_FUNCTION_LIST *real;

static const char *
state(const char *name)
{
	static char path[4096];

	(void) snprintf(path, sizeof(path), "%s/%s", getenv("SKV_TOKEN_STATE"), name);
	return path;
}

static long
wrong_pins(void)
{
	struct stat status;

	return stat(state("wrong"), &status) == 0 ? status.st_size : 0;
}

static CK_RV
get_token_info(CK_SLOT_ID slot, CK_TOKEN_INFO *info)
{
	CK_RV code = real->C_GetTokenInfo(slot, info);

	if (code == CKR_OK && wrong_pins() == TRIES - 1)
		info->flags |= CKF_USER_PIN_FINAL_TRY;
	return code;
}

static CK_RV
log_in(CK_SESSION_HANDLE session, CK_USER_TYPE user, CK_UTF8CHAR *pin, CK_ULONG len)
{
	CK_RV code;
	int fd;

	while (access(state("frozen"), F_OK) == 0)
		pause();
	if (wrong_pins() >= TRIES)
		return CKR_PIN_LOCKED;
	code = real->C_Login(session, user, pin, len);
	fd = open(state("wrong"), O_WRONLY | O_CREAT | (code == CKR_OK ? O_TRUNC : O_APPEND), 0600);
	if (code == CKR_PIN_INCORRECT && write(fd, "x", 1) != 1)
		code = CKR_DEVICE_ERROR;
	close(fd);
	return code;
}

static CK_RV
destroy_object(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object)
{
	if (access(state("quitter"), F_OK) == 0)
		exit(0);
	return access(state("stubborn"), F_OK) == 0 ? CKR_OK : real->C_DestroyObject(session, object);
}

CK_RV
C_GetFunctionList(CK_FUNCTION_LIST **list)
{
	static CK_FUNCTION_LIST ours;
	void *library = dlopen(SOFTHSM, RTLD_NOW | RTLD_LOCAL);
	CK_C_GetFunctionList get = library ? (CK_C_GetFunctionList) dlsym(library, __func__) : NULL;

	if (get == NULL || get(&real) != CKR_OK)
		return CKR_GENERAL_ERROR;
	ours = *real;
	ours.C_GetTokenInfo = get_token_info;
	ours.C_Login = log_in;
	ours.C_DestroyObject = destroy_object;
	*list = &ours;
	return CKR_OK;
}
