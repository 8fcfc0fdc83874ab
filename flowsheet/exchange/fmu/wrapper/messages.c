/* Messages are put together piece by piece, and then sent to the importer's logger. */
#include "wrapper.h"

#include <stdarg.h>

static const char *const CATEGORIES[CATEGORY_COUNT] = {"logEvents", "logStatusWarning",
                                                       "logStatusError"};

static void add(Instance *fmu, const char *format, va_list values)
{
    size_t length = strlen(fmu->message);
    vsnprintf(fmu->message + length, sizeof fmu->message - length, format, values);
}

void say(Instance *fmu, const char *format, ...)
{
    va_list values;
    va_start(values, format);
    add(fmu, format, values);
    va_end(values);
}

/* End the message, and send it as an error. */
bool fail(Instance *fmu, const char *format, ...)
{
    va_list values;
    va_start(values, format);
    add(fmu, format, values);
    va_end(values);
    send_message(fmu, LOG_ERRORS);
    return false;
}

/* Only a call's first error is told, as it is the cause of the others. It is told whatever the
 * settings. In a message `#` begins a value reference, and in FMI 2 `%` begins a format. */
void send_message(Instance *fmu, Category category)
{
    static const Outcome OUTCOMES[CATEGORY_COUNT] = {FINE, WARNED, FAILED};
    char text[2 * sizeof fmu->message], *end = text;
    for (const char *c = fmu->message; *c; c++) {
        if (*c == '#' || (*c == '%' && fmu->logger.takes_format)) *end++ = *c;
        *end++ = *c;
    }
    if (strlen(fmu->message) == sizeof fmu->message - 1) /* it may be cut within a character */
        while (end > text && end[-1] & 0x80) end--;
    *end = fmu->message[0] = 0;
    bool is_wanted = category == LOG_ERRORS ? fmu->outcome != FAILED : fmu->logs[category];
    if (is_wanted && fmu->logger.function)
        fmu->logger.send(fmu, OUTCOMES[category], CATEGORIES[category], text);
    if (OUTCOMES[category] > fmu->outcome) fmu->outcome = OUTCOMES[category];
    if (category == LOG_ERRORS && MEMORY(fmu, FIELDS)) FIELD(fmu, MODE) = BROKEN;
}

/* On the importer's clock. */
void say_time(Instance *fmu, double t) { say(fmu, "At t = %.8g s, ", FIELD(fmu, START_TIME) + t); }

void say_amount(Instance *fmu, int slot, double value)
{
    const char *measure = text_at(fmu->plant.measures, slot);
    say(fmu, "%.6g%s%s", value + 0.0, *measure ? " " : "", measure);
}

void say_breach(Instance *fmu, int slot, bool is_lower)
{
    double limit = (is_lower ? fmu->plant.low : fmu->plant.high)[slot];
    if (is_lower && limit > 0 && limit < DBL_MIN) {
        say(fmu, "it must be positive, above its lower limit of 0");
        return;
    }
    say(fmu, "its %s limit is ", is_lower ? "lower" : "upper");
    say_amount(fmu, slot, limit);
}

/* Switch some categories, or with none all. Many importers never switch warnings on, so FMI 2
 * sends them anyway; FMI 3 forbids that. */
void choose_logging(Instance *fmu, bool is_on, size_t count, const char *const *categories)
{
    if (!is_given(fmu, categories, count)) return;
    for (int k = 0; !count && k < CATEGORY_COUNT; k++) fmu->logs[k] = is_on;
    for (size_t n = 0; n < count && is_given(fmu, categories[n], 1); n++) {
        int k = 0;
        while (k < CATEGORY_COUNT && strcmp(categories[n], CATEGORIES[k])) k++;
        if (k < CATEGORY_COUNT) fmu->logs[k] = is_on;
        else fail(fmu, "There is no log category named `%s`.", categories[n]);
    }
    fmu->logs[LOG_WARNINGS] |= fmu->logger.takes_format;
}
