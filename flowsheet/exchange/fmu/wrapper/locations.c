/* From what the importer says of the resources' folder, to an open file. */
#include "wrapper.h"

#ifdef _WIN32
__declspec(dllimport) int __stdcall MultiByteToWideChar(unsigned page, unsigned long flags,
                                                        const char *text, int length, wchar_t *wide,
                                                        int room);
#endif

static int hexadecimal(char c)
{
    const char *digits = "0123456789abcdef0123456789ABCDEF", *found = c ? strchr(digits, c) : NULL;
    return found ? (int)(found - digits) % 16 : -1;
}

/* The path in a `file` URI (RFC 8089), to be freed. Some importers give a plain path instead. */
char *path_of_uri(const char *uri)
{
    char *path = uri ? malloc(strlen(uri) + 1) : NULL, *end = path;
    if (!path) return NULL;
    if (strncmp(uri, "file:", 5)) return memcpy(path, uri, strlen(uri) + 1);
    uri += 5;
    if (!strncmp(uri, "//localhost/", 12)) uri += 11;
    else if (!strncmp(uri, "///", 3)) uri += 2;
#ifdef _WIN32
    const char *drive = uri + strspn(uri, "/");
    if (drive[0] && (drive[1] == ':' || !strncmp(drive + 1, "%3A", 3))) uri = drive;
#endif
    for (; *uri; uri++) {
        bool is_escape = *uri == '%' && hexadecimal(uri[1]) >= 0 && hexadecimal(uri[2]) >= 0;
        *end++ = is_escape ? (char)(16 * hexadecimal(uri[1]) + hexadecimal(uri[2])) : *uri;
        uri += 2 * is_escape;
    }
    *end = 0;
    return path;
}

/* The standard's text is UTF-8, which Windows does not expect of a path. */
static FILE *open_path(const char *path)
{
#ifdef _WIN32
    enum { UTF_8 = 65001 };
    int room = (int)strlen(path) + 1;
    wchar_t *wide = calloc((size_t)room, sizeof *wide);
    bool is_read = wide && MultiByteToWideChar(UTF_8, 0, path, -1, wide, room);
    FILE *file = is_read ? _wfopen(wide, L"rb") : NULL;
    free(wide);
    if (file) return file;
#endif
    return fopen(path, "rb");
}

FILE *open_in(const char *folder, const char *name)
{
    size_t length = strlen(folder), room = length + strlen(name) + 2;
    char *path = malloc(room);
    if (!path) return NULL;
    bool has_separator = length && (folder[length - 1] == '/' || folder[length - 1] == '\\');
    snprintf(path, room, "%s%s%s", folder, has_separator ? "" : "/", name);
    FILE *file = open_path(path);
    free(path);
    return file;
}
