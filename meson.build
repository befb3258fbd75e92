project('zsram', 'c',
  version: '1.2.0',
  license: 'MIT',
  meson_version: '>= 0.62',
  default_options: ['c_std=gnu11', 'buildtype=debugoptimized', 'warning_level=2'],
)

cc = meson.get_compiler('c')
if cc.sizeof('void *') < 8
  error('zsram needs a 64-bit system. On a 32-bit one, use the kernel\'s zram.')
endif
add_project_arguments(
  '-D_GNU_SOURCE',
  '-D_FILE_OFFSET_BITS=64',
  '-DZSRAM_VERSION="@0@"'.format(meson.project_version()),
  '-fvisibility=hidden',
  '-Wshadow',
  '-Wvla',
  '-Wformat=2',
  '-Wmissing-prototypes',
  '-Wno-format-nonliteral',
  '-Wno-unused-parameter',
  '-Wno-missing-field-initializers',
  language: 'c',
)
if get_option('fuzz')
  add_project_arguments('-fsanitize=fuzzer-no-link', language: 'c')
endif

xxhash = dependency('libxxhash')
threads = dependency('threads')
nbdkit = dependency('nbdkit', version: '>= 1.32')

# nbdkit looks in one directory only, whatever our prefix.
prefix = get_option('prefix')
is_system_wide = prefix in ['/usr', '/usr/local']
plugindir = get_option('plugindir')
if plugindir == '' and is_system_wide
  plugindir = nbdkit.get_variable('plugindir')
elif plugindir == ''
  plugindir = get_option('libdir') / 'nbdkit' / 'plugins'
endif
plugindir = prefix / plugindir

install_paths = [
  '-DZSRAM_BINDIR="@0@"'.format(prefix / get_option('bindir')),
  '-DZSRAM_LIBEXECDIR="@0@"'.format(prefix / get_option('libexecdir')),
  '-DZSRAM_PLUGINDIR="@0@"'.format(plugindir),
  '-DZSRAM_UNITDIR="@0@"'.format(prefix / get_option('unitdir')),
]

subdir('src')

# Defined here, so that all three land at the top of the build directory.
# nodelete: nbdkit unloads a plugin while its signal handlers may still run.
plugin = shared_module('zsram',
  'plugin/huge_pages.c', 'plugin/listeners.c', 'plugin/peer.c', 'plugin/plugin.c',
  name_prefix: '',
  dependencies: [control, ublk, nbdkit],
  link_args: ['-Wl,-z,now', '-Wl,-z,nodelete'],
)
custom_target('installed plugin',
  input: plugin,
  output: 'nbdkit-zsram-plugin.so',
  command: ['cp', '@INPUT@', '@OUTPUT@'],
  install: true,
  install_dir: plugindir,
  install_mode: 'rw-r--r--',
)

zsramctl = executable('zsramctl', zsramctl_sources,
  c_args: install_paths,
  dependencies: [
    importer, proactive, slots, suspend,
    dependency('json-c', version: '>= 0.14'),
    dependency('ncursesw'), dependency('smartcols'),
  ],
  install: true,
)

executable('zsram-supervise', supervisor_sources,
  c_args: install_paths,
  dependencies: [fsreserve, mirror, proactive, segment],
  install: true,
  install_dir: get_option('libexecdir'),
)

subdir('conf')
subdir('man')
subdir('tests')
