-- The cases in which evicting by row or column is easy to get wrong.
create extension citext;
create collation caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);

create table item (
  id int primary key,
  uid uuid unique,
  code varchar(3) unique,
  label citext unique,
  nick text collate caseless unique,
  parent_id int references item on delete set null on update cascade,
  shelf int,
  rank int not null default 0,
  doubled int generated always as (rank * 2) stored,
  edits int not null default 0,
  note text
);
create index on item (shelf);
create index on item (doubled);

create function tidy_item() returns trigger language plpgsql as $$
begin
  new.edits := (new.edits + 1) % 3;
  return new;
end $$;
create trigger tidy_item before update on item for each row execute function tidy_item();

create table pair (a int, b int, bin int, value int not null default 0, primary key (a, b));
create index on pair (bin);

-- Sends the row to another bin than the statement says.
create function shift_pair() returns trigger language plpgsql as $$
begin
  if new.value = 3 then
    new.bin := new.bin % 3 + 1;
  end if;
  return new;
end $$;
create trigger shift_pair before insert or update on pair for each row execute function shift_pair();

-- What a transaction reads instead after SET LOCAL search_path.
create schema shadow;
create table shadow.item (like item including all) with (vacuum_truncate = off);
create table shadow.pair (like pair including all) with (vacuum_truncate = off);

-- Some of its rows refer to an item that is missing.
create table stray (id int primary key, item_id int);
alter table stray add foreign key (item_id) references item on delete cascade on update cascade not valid;

-- Changed only behind the cache's back, which stands for the passing of time.
create table sale (id int primary key, ends timestamptz not null);
