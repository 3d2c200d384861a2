/*
 * error.c
 *		Stands in for the server's error reports, assertions and interrupts.
 *
 * An ERROR jumps to the innermost PG_TRY.  With none, or in a critical
 * section, it ends the program.  Lesser reports are dropped.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "unit.h"

#define FORMAT_INTO(buffer, format)                                                                \
	do                                                                                             \
	{                                                                                              \
		va_list args;                                                                              \
                                                                                                   \
		va_start(args, format);                                                                    \
		vsnprintf(buffer, sizeof(buffer), format, args);                                           \
		va_end(args);                                                                              \
	} while (0)

UnitError unit_error;

sigjmp_buf *PG_exception_stack;
ErrorContextCallback *error_context_stack;
volatile sig_atomic_t InterruptPending;
volatile uint32 InterruptHoldoffCount;
volatile uint32 CritSectionCount;

static int error_level;

UNIT_WEAK bool
errstart(int elevel, const char *domain)
{
	if (elevel < ERROR)
		return false;
	error_level = elevel;
	memset(&unit_error, 0, sizeof(unit_error));
	unit_error.sqlstate = ERRCODE_INTERNAL_ERROR;
	return true;
}

UNIT_WEAK bool
errstart_cold(int elevel, const char *domain)
{
	return errstart(elevel, domain);
}

UNIT_WEAK void
errfinish(const char *filename, int lineno, const char *funcname)
{
	if (error_level > ERROR || CritSectionCount > 0 || PG_exception_stack == NULL)
	{
		printf("# %s\n", unit_error.detail);
		unit_bail(unit_error.message, filename, lineno);
	}
	pg_re_throw();
}

UNIT_WEAK void
pg_re_throw(void)
{
	if (PG_exception_stack == NULL)
		unit_bail(unit_error.message, __FILE__, __LINE__);
	siglongjmp(*PG_exception_stack, 1);
}

UNIT_WEAK void
FlushErrorState(void)
{
}

UNIT_WEAK int
errcode(int sqlerrcode)
{
	unit_error.sqlstate = sqlerrcode;
	return 0;
}

UNIT_WEAK int
errcode_for_file_access(void)
{
	return errcode(ERRCODE_IO_ERROR);
}

UNIT_WEAK int
errmsg(const char *fmt, ...)
{
	FORMAT_INTO(unit_error.message, fmt);
	return 0;
}

UNIT_WEAK int
errmsg_internal(const char *fmt, ...)
{
	FORMAT_INTO(unit_error.message, fmt);
	return 0;
}

UNIT_WEAK int
errdetail(const char *fmt, ...)
{
	FORMAT_INTO(unit_error.detail, fmt);
	return 0;
}

UNIT_WEAK int
errdetail_internal(const char *fmt, ...)
{
	FORMAT_INTO(unit_error.detail, fmt);
	return 0;
}

UNIT_WEAK int
errhint(const char *fmt, ...)
{
	FORMAT_INTO(unit_error.hint, fmt);
	return 0;
}

UNIT_WEAK void
#if PG_VERSION_NUM >= 160000
ExceptionalCondition(const char *conditionName, const char *fileName, int lineNumber)
#else
ExceptionalCondition(const char *conditionName, const char *errorType, const char *fileName,
					 int lineNumber)
#endif
{
	unit_bail(conditionName, fileName, lineNumber);
}

/* A test cancels the code under it by setting InterruptPending. */
UNIT_WEAK void
ProcessInterrupts(void)
{
	if (InterruptHoldoffCount > 0 || CritSectionCount > 0)
		return;
	InterruptPending = false;
	ereport(ERROR, (errcode(ERRCODE_QUERY_CANCELED), errmsg("canceled")));
}

UNIT_WEAK void
check_stack_depth(void)
{
}

int
unit_catch(void (*function)(void *arg), void *arg)
{
	MemoryContext context = CurrentMemoryContext;
	volatile int sqlstate = 0;

	PG_TRY();
	{
		function(arg);
	}
	PG_CATCH();
	{
		MemoryContextSwitchTo(context);
		sqlstate = unit_error.sqlstate;
	}
	PG_END_TRY();
	return sqlstate;
}
