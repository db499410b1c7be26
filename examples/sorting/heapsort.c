#include <stddef.h>
#include <string.h>

/* Puts `item` at `hole`, or as far below it in the heap as it belongs. */
static void sink(ELEMENT *heap, size_t count, size_t hole, ELEMENT item) {
    for (size_t child; (child = 2 * hole + 1) < count; hole = child) {
        child += child + 1 < count && LESS(heap[child], heap[child + 1]);
        if (!LESS(item, heap[child])) {
            break;
        }
        heap[hole] = heap[child];
    }
    heap[hole] = item;
}

void SORT(ELEMENT *items, size_t count) {
    for (size_t i = count / 2; i-- > 0;) {
        sink(items, count, i, items[i]);
    }
    while (count-- > 1) {
        ELEMENT last = items[count];
        items[count] = items[0];
        sink(items, count, 0, last);
    }
}
