needs = [base, blockdev, memory]
libbpf = dependency('libbpf', version: '>= 1.0', required: get_option('bpf'))
clang = find_program('clang', required: get_option('bpf'))
bpftool = find_program('bpftool', '/usr/sbin/bpftool', required: get_option('bpf'))

sources = 'absent.c'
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
  sources = ['slots.c', 'kernels.c', custom_target('slots.skel.h',
    input: program,
    output: 'slots.skel.h',
    command: [bpftool, 'gen', 'skeleton', '@INPUT@'],
    capture: true,
  )]
  needs += libbpf
endif
summary('freed-slot hook', libbpf.found() and clang.found() and bpftool.found())

slots = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('slots',
    sources,
    include_directories: 'include',
    dependencies: needs,
  ),
)
