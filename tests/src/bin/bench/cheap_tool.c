/* Stands in for cc and ar, so that a build of 100,000 files takes minutes and not an hour.
 *
 * It reads the files that the real tools would. An object is its source under a heading, and an
 * archive is its members one after another. The program is the sum of each input's first `step`. */

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Returns all of a file as a string, or NULL if there is no such file. */
static char *read_file(const char *path) {
    FILE *file = fopen(path, "r");
    if (file == NULL) {
        return NULL;
    }
    char *text = NULL;
    size_t capacity = 0;
    if (getdelim(&text, &capacity, '\0', file) < 0) {
        exit(1);
    }
    fclose(file);
    return text;
}

static char *read_input(const char *path) {
    char *text = read_file(path);
    if (text == NULL) {
        perror(path);
        exit(1);
    }
    return text;
}

/* Looks for each header beside the source, and then in the working directory. */
static void read_headers(const char *source, const char *text) {
    const char *slash = strrchr(source, '/');
    int directory = slash == NULL ? 0 : (int)(slash + 1 - source);
    for (const char *at = text; (at = strstr(at, "#include ")) != NULL; at++) {
        char name[256];
        char beside[1024];
        if (sscanf(at, "#include %*1[\"<]%255[^\">]", name) == 1) {
            snprintf(beside, sizeof beside, "%.*s%s", directory, source, name);
            char *header = read_file(beside);
            free(header == NULL ? read_file(name) : header);
        }
    }
}

static const char *word_after(const char *option, char **words) {
    for (; *words != NULL; words++) {
        if (strcmp(*words, option) == 0) {
            return words[1];
        }
    }
    return NULL;
}

int main(int count, char **words) {
    const char *source = word_after("-c", words);
    const char *archive = word_after("qcsD", words);
    FILE *output = fopen(archive == NULL ? word_after("-o", words) : archive, "w");
    if (output == NULL) {
        return 1;
    }
    if (source != NULL) {
        char *text = read_input(source);
        read_headers(source, text);
        fprintf(output, "object\n%s", text);
        return fclose(output);
    }
    long sum = 0;
    for (int i = 3; i < count; i++) {
        char *text = read_input(words[i]);
        const char *step = strstr(text, "step = ");
        if (archive != NULL) {
            fputs(text, output);
        } else if (step != NULL) {
            sum += strtol(step + strlen("step = "), NULL, 10);
        }
        free(text);
    }
    if (archive == NULL) {
        fprintf(output, "%ld", sum);
    }
    return fclose(output);
}
