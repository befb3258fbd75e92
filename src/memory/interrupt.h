/* SPDX-License-Identifier: MIT */
#ifndef MEMORY_INTERRUPT_H
#define MEMORY_INTERRUPT_H

/* The calling thread's system calls may from now on give EINTR. */
void interrupt_allow(void);

/* Wake each such thread that sleeps in the kernel. Never blocks. */
void interrupt_all(void);

#endif
