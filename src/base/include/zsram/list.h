/* SPDX-License-Identifier: MIT */
/* A circular, doubly linked list whose links are embedded in its items. */
#ifndef ZSRAM_LIST_H
#define ZSRAM_LIST_H

#include <stdbool.h>

struct link {
	struct link *next, *prev;
};

#define list_for_each(at, head)                                                \
	for (struct link * (at) = (head)->next; (at) != (head);                \
	     (at) = (at)->next)

static inline void list_init(struct link *head)
{
	head->next = head->prev = head;
}

static inline bool list_is_empty(const struct link *head)
{
	return head->next == head;
}

static inline void list_insert_after(struct link *at, struct link *link)
{
	*link = (struct link){ .next = at->next, .prev = at };
	at->next->prev = link;
	at->next = link;
}

static inline void list_remove(struct link *link)
{
	link->prev->next = link->next;
	link->next->prev = link->prev;
}

#endif
