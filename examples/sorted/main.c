#include <stddef.h>
#include <stdio.h>

typedef void SortNumbers(int *items, size_t count);
typedef void SortWords(const char **items, size_t count);

SortNumbers quick_numbers, heap_numbers, old_numbers;
SortWords quick_words, heap_words, old_words;

static void show(SortNumbers *sort_numbers, SortWords *sort_words) {
    int numbers[] = {3, 1, 4, 1, 5};
    const char *words[] = {"pear", "fig", "plum", "date", "lime"};
    sort_numbers(numbers, 5);
    sort_words(words, 5);
    for (int i = 0; i < 5; i++) {
        printf("%d %s%c", numbers[i], words[i], i < 4 ? ' ' : '\n');
    }
}

int main(void) {
    show(quick_numbers, quick_words);
    show(heap_numbers, heap_words);
    show(old_numbers, old_words);
    return 0;
}
