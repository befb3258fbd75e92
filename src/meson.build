# Each part is a library. Its interface is in its own include/, which is on the
# include path only of the parts that depend on it. Lower parts come first.
subdir('base')
subdir('zsmalloc')
subdir('codec')
subdir('backing')
subdir('store')
subdir('tiering')
subdir('state')
subdir('settings')
subdir('host')
subdir('device')
subdir('control')
subdir('zsramctl')
