#include <stddef.h>
#include <string.h>

void SORT(ELEMENT *items, size_t count) {
    if (count < 2) {
        return;
    }
    ELEMENT pivot = items[count - 1];
    size_t smaller = 0;
    for (size_t i = 0; i < count; i++) {
        if (i == count - 1 || LESS(items[i], pivot)) {
            ELEMENT moved = items[i];
            items[i] = items[smaller];
            items[smaller++] = moved;
        }
    }
    SORT(items, smaller - 1);
    SORT(items + smaller, count - smaller);
}
