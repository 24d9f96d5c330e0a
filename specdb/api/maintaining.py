from specdb.api.base import LibraryBase


class Maintaining(LibraryBase):
    pass
