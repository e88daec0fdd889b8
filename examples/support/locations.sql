create table country (id serial primary key, code text not null unique, name text not null, capital text not null);
create table state (
  id serial primary key,
  country_id int not null references country on delete cascade,
  name text not null
);
create table city (id serial primary key, state_id int not null references state on delete cascade, name text not null);
create table customer (
  id serial primary key,
  name text not null,
  email text not null unique,
  city_id int not null references city,
  created_at timestamptz not null default now()
);
create index on state (country_id);
create index on city (state_id);
create index on customer (city_id);
