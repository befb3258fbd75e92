libbpf = dependency('libbpf', version: '>= 1.0', required: get_option('bpf'))
clang = find_program('clang', required: get_option('bpf'))
bpftool = find_program('bpftool', '/usr/sbin/bpftool', required: get_option('bpf'))

needs = [base, zsmalloc]
slots = 'slots_absent.c'
if libbpf.found() and clang.found() and bpftool.found()
  multiarch = run_command(cc.cmd_array(), '-print-multiarch', check: false)
  includes = meson.get_external_property('sys_root', '') + '/usr/include'
  arch = {'x86_64': 'x86', 'aarch64': 'arm64'}.get(
    host_machine.cpu_family(), host_machine.cpu_family())
  program = custom_target('slots.bpf.o',
    input: 'slots.bpf.c',
    output: 'slots.bpf.o',
    depend_files: 'slots.bpf.h',
    command: [
      clang, '-target', 'bpf', '-mcpu=v3', '-O2', '-g', '-Wall', '-Werror',
      '-D__TARGET_ARCH_' + arch, '-fdebug-compilation-dir=.',
      '-nostdinc', '-isystem', includes / multiarch.stdout().strip(),
      '-isystem', includes, '-isystem', libbpf.get_variable('includedir'),
      '-c', '@INPUT@', '-o', '@OUTPUT@',
    ],
  )
  slots = ['slots.c', 'slots_kernel.c', custom_target('slots.skel.h',
    input: program,
    output: 'slots.skel.h',
    command: [bpftool, 'gen', 'skeleton', '@INPUT@'],
    capture: true,
  )]
  needs += libbpf
endif
summary('freed-slot hook', libbpf.found() and clang.found() and bpftool.found())

liburing = dependency('liburing', version: '>= 2.3', required: get_option('ublk'))
has_ublk = liburing.found() and cc.has_header('linux/ublk_cmd.h', required: get_option('ublk'))
if has_ublk
  needs += liburing
endif
summary('ublk', has_ublk)

host = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('host',
    'ballast.c', 'cgroup.c', 'disks.c', 'huge_pages.c', 'listeners.c',
    'memory.c', 'peer.c', 'protect.c', 'systemd.c', 'zones.c', slots,
    has_ublk ? 'ublk_control.c' : 'ublk_absent.c',
    include_directories: 'include',
    dependencies: needs,
  ),
)
